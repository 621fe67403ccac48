//! What an equation asks of the transform, as a table, and the room that this takes.

/// What a field that comes from the bundles gives on the grid. Those *factors* are numbered in turn.
#[derive(Clone, Copy, PartialEq)]
pub enum Field {
    /// One: itself.
    Plain,
    /// Two: itself times k_x, and times k_y. That is one field to move instead of two.
    Derivatives,
}

impl Field {
    /// For each factor, the k that multiplies it.
    pub fn factors(self) -> &'static [Option<Horizontal>] {
        match self {
            Self::Plain => &[None],
            Self::Derivatives => &[Some(Horizontal::X), Some(Horizontal::Y)],
        }
    }
}

/// A product of factors, which are known by their numbers.
#[derive(Clone, Copy)]
pub enum Quadratic {
    /// a · b
    Product(usize, usize),
    /// a² − b²
    SquareDifference(usize, usize),
    /// **a** · **b**, each of three factors from this one on.
    Dot(usize, usize),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Horizontal {
    X,
    Y,
}

/// A field that goes back to the bundles, made of quadratics, which are known by their numbers.
#[derive(Clone, Copy, PartialEq)]
pub enum Term {
    Plain(usize),
    /// The sum of two quadratics, each times k_x or k_y. That is one field to move instead of two.
    Derivatives([(Horizontal, usize); 2]),
}

pub struct Products {
    pub fields: Vec<Field>,
    pub quadratics: Vec<Quadratic>,
    /// A quadratic that is a plain term must be in no other.
    pub terms: Vec<Term>,
}

impl Products {
    pub fn factors(&self) -> usize {
        self.fields.iter().map(|field| field.factors().len()).sum()
    }

    /// Along x, and as many along y.
    pub fn transforms(&self) -> usize {
        self.factors() + self.quadratics.len()
    }
}

/// How many fields each part of the transform holds.
#[derive(Clone, Copy)]
pub struct Room {
    /// The slab keeps its fields in groups that end at these counts, so that a pass that needs fewer
    /// than all moves no more than it needs. A group may be empty.
    pub group_ends: [usize; 4],
    pub physical: usize,
    pub sheet: usize,
}

/// Adjacent fields of the slab.
#[derive(Clone, Copy)]
pub struct Group {
    pub first: usize,
    pub fields: usize,
}

impl Room {
    /// For these products, and for other passes that move `fewest` fields.
    pub fn new(products: &Products, fewest: usize) -> Self {
        let mut group_ends = [fewest, fewest, products.fields.len(), products.terms.len()];
        group_ends.sort_unstable();
        let physical = fewest.max(products.factors());
        Self { group_ends, physical, sheet: physical.max(products.quadratics.len()) }
    }

    /// With room to look at so many fields together.
    pub fn inspecting(self, fields: usize) -> Self {
        let [_, a, b, c] = self.group_ends;
        let group_ends = if fields > c { [a, b, c, fields] } else { self.group_ends };
        Self { group_ends, physical: self.physical.max(fields), sheet: self.sheet.max(fields) }
    }

    pub fn slab(&self) -> usize {
        self.group_ends[3]
    }

    /// The groups that hold the first `fields`.
    pub fn groups(self, fields: usize) -> impl Iterator<Item = Group> {
        let [a, b, c, d] = self.group_ends;
        let all = [(0, a), (a, b), (b, c), (c, d)].map(|(first, end)| Group { first, fields: end - first });
        all.into_iter().filter(move |group| group.fields > 0 && group.first < fields)
    }

    /// The fields that travel with the first `fields`.
    pub fn travelling(self, fields: usize) -> usize {
        self.groups(fields).map(|group| group.fields).sum()
    }
}
