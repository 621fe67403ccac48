//! What the names in a header say of their columns.

/// The places of x, y and z, and of the velocity's components if there are any.
#[derive(Clone, Copy, PartialEq)]
pub struct Columns {
    pub position: [usize; 3],
    pub velocity: Option<[usize; 3]>,
}

impl Columns {
    pub const PLAIN: Self = Self { position: [0, 1, 2], velocity: None };
}

const POSITION_WORDS: [&str; 12] =
    ["", "p", "r", "pos", "position", "positions", "point", "points", "coord", "coords", "coordinate", "coordinates"];
const VELOCITY_WORDS: [&str; 6] = ["u", "v", "up", "vp", "vel", "velocity"];
const INDEX_WORDS: [&str; 9] = ["", "id", "index", "idx", "i", "n", "no", "row", "unnamed"];

#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// An axis, and how doubtful: 0 for a plain `x`, 1 for `pos_x`, 2 for `something_x`.
    Position(usize, usize),
    Velocity(usize),
    Index,
    Other,
}

/// A name without its unit, in lower-case runs of letters and of digits.
fn words(name: &str) -> Vec<String> {
    let bare = name.split(['[', '(', '/']).next().unwrap_or_default().to_lowercase();
    let letters: Vec<char> = bare.chars().collect();
    let runs =
        letters.chunk_by(|a, b| a.is_alphabetic() && b.is_alphabetic() || a.is_ascii_digit() && b.is_ascii_digit());
    runs.filter(|run| run[0].is_alphanumeric()).map(String::from_iter).collect()
}

/// `first` is the number of the first component, where they are numbered.
fn role(name: &str, first: usize) -> Role {
    let owned = words(name);
    let words: Vec<&str> = owned.iter().map(String::as_str).collect();
    let axis_of = |word: &str| ["x", "y", "z"].iter().position(|axis| *axis == word);
    let qualified = |axis: usize, others: &[&str]| match () {
        () if others.iter().any(|word| VELOCITY_WORDS.contains(word)) => Role::Velocity(axis),
        () if others.is_empty() => Role::Position(axis, 0),
        () if others.iter().any(|word| POSITION_WORDS.contains(word)) => Role::Position(axis, 1),
        () => Role::Position(axis, 2),
    };
    if let Some((place, axis)) = words.iter().enumerate().find_map(|(place, word)| Some((place, axis_of(word)?))) {
        return qualified(axis, &[&words[..place], &words[place + 1..]].concat());
    }
    let is_known = |word: &str| POSITION_WORDS.contains(&word) || VELOCITY_WORDS.contains(&word);
    let joined = |word: &str| {
        let (before, after) = (
            word.strip_suffix(['x', 'y', 'z']).filter(|rest| is_known(rest)),
            word.strip_prefix(['x', 'y', 'z']).filter(|rest| is_known(rest)),
        );
        let (axis, rest) = before.map(|rest| (&word[rest.len()..], rest)).or(after.map(|rest| (&word[..1], rest)))?;
        Some(qualified(axis_of(axis)?, &[rest]))
    };
    match words[..] {
        [word @ ("u" | "v" | "w")] => Role::Velocity(usize::from(word.as_bytes()[0] - b'u')),
        // Single letters with numbers are R's names for any columns.
        [word, number] if word.len() > 2 && is_known(word) => {
            let axis =
                number.parse::<usize>().ok().and_then(|number| number.checked_sub(first)).filter(|&axis| axis < 3);
            axis.map_or(Role::Other, |axis| qualified(axis, &[word]))
        }
        _ if words.is_empty() || words.iter().any(|word| INDEX_WORDS.contains(word)) => Role::Index,
        _ => words.iter().find_map(|word| joined(word)).unwrap_or(Role::Other),
    }
}

/// Whether a cell could be a column's name, and not a piece of a sentence.
pub fn is_terse(name: &str) -> bool {
    let bare = name.split(['[', '(']).next().unwrap_or_default();
    bare.split_whitespace().count() <= 1 || matches!(role(name, 0), Role::Position(_, 0 | 1) | Role::Velocity(_))
}

/// The columns, nothing if the names do not tell, or why they cannot serve.
pub fn choose(names: &[String]) -> Result<Option<Columns>, String> {
    let first = usize::from(
        !names.iter().any(|name| words(name).len() == 2 && words(name)[1] == "0" && !name.starts_with("Unnamed")),
    );
    let mut roles: Vec<Role> = names.iter().map(|name| role(name, first)).collect();
    // x1, x2 and x3 are the three axes.
    let numbered =
        |number: usize| names.iter().position(|name| words(name) == ["x".to_string(), (first + number).to_string()]);
    if let ([Some(x), Some(y), Some(z)], None) = ([0, 1, 2].map(numbered), numbered(3)) {
        [x, y, z].into_iter().enumerate().for_each(|(axis, place)| roles[place] = Role::Position(axis, 1));
    }
    let places = |wanted: Role| Vec::from_iter((0..roles.len()).filter(|&place| roles[place] == wanted));
    let mut position = [None; 3];
    for (axis, letter) in ["x", "y", "z"].into_iter().enumerate() {
        position[axis] = match (0..3)
            .map(|doubt| places(Role::Position(axis, doubt)))
            .find(|places| !places.is_empty())
            .as_deref()
        {
            Some(&[one, other, ..]) => {
                return Err(format!("both `{}` and `{}` could be {letter}; rename one", names[one], names[other]));
            }
            found => found.map(|places| places[0]),
        };
    }
    let velocity = match [0, 1, 2].map(|axis| places(Role::Velocity(axis))).each_ref().map(Vec::as_slice) {
        [&[u], &[v], &[w]] => Some([u, v, w]),
        _ => None,
    };
    let unnamed = places(Role::Other);
    match (position, &unnamed[..]) {
        ([Some(x), Some(y), Some(z)], _) => Ok(Some(Columns { position: [x, y, z], velocity })),
        ([Some(0), Some(1), None], [2]) if names.len() == 3 => Ok(Some(Columns::PLAIN)),
        ([None, None, None], &[x, y, z]) if places(Role::Index).len() + 3 == names.len() && names.len() > 3 => {
            Ok(Some(Columns { position: [x, y, z], velocity: None }))
        }
        ([None, None, None], _) if velocity.is_none() && (names.len() != 3 || places(Role::Index).is_empty()) => {
            Ok(None)
        }
        _ => {
            let missing = ["x", "y", "z"]
                .into_iter()
                .zip(position)
                .filter_map(|(letter, place)| place.is_none().then_some(letter));
            Err(format!("the header has no {}", missing.collect::<Vec<_>>().join(", no ")))
        }
    }
}
