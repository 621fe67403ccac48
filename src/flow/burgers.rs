//! Another equation on the same transform: Burgers', ∂θ/∂t + ½(∂_x + ∂_y + ∂_z)θ² = 0, for one scalar.

use std::f64::consts::TAU;
use std::sync::Mutex;

use crate::case::Dealias;
use crate::parallel::Team;
use crate::spectral::Horizontal::{X, Y};
use crate::spectral::{Bundle, Deal, Field, Isa, Lines, Modes, Products, Quadratic, Room, Term, Traffic, Transform};

const N: usize = 48;

/// A bundle's modes, as `[level][real, imaginary][lane]`.
type Item = Vec<f64>;

#[test]
fn the_transform_carries_burgers_equation_along_its_characteristics() {
    for threads in [1, 3] {
        let (team, isa) = (Team::for_test(threads), Isa::widest());
        let products = Products {
            fields: vec![Field::Plain],
            quadratics: vec![Quadratic::Product(0, 0); 2],
            terms: vec![Term::Derivatives([(X, 0), (Y, 0)]), Term::Plain(1)],
        };
        let modes = Modes { n: N, rule: Dealias::TwoThirds, lanes: isa.lanes::<f64>() };
        let deal = Deal::new(modes, Room::new(&products, 1), team.grid.shape, threads, 8);
        let mut transform = Transform::<f64>::new(&team, N, deal, isa, Default::default());
        let (scale, lanes) = (transform.normalisation(), modes.lanes);
        let mut items: Vec<Item> =
            transform.bundles.iter().map(|bundle| vec![0.0; 2 * lanes * bundle.levels()]).collect();
        // With s = x + y − z, the equation is ∂θ/∂t + θ ∂θ/∂s = 0.
        let phase = |x: usize, y: usize, z: usize| (x + y + N - z) as f64 * TAU / N as f64;
        transform.provide(1, |group| {
            for (x, row) in (0..N).flat_map(|x| (0..group.rows).map(move |row| (x, row))) {
                group.values[group.index(0, x, row)] = phase(x, group.first_y + row, group.z).sin();
            }
        });
        transform.bundle_pass(Traffic { incoming: 1, outgoing: 1 }, &mut items, |bundle, item, lines| {
            modes.for_each_in(bundle, |slot, _| {
                for place in [0, 1].map(|part| (2 * slot.level + part) * lanes + slot.lane) {
                    item[place] = scale * lines.field(0)[place];
                }
            });
            lines.field(0).copy_from_slice(item);
        });

        // The midpoint rule.
        let (dt, steps) = (0.01, 20);
        for is_second in (0..2 * steps).map(|stage| stage % 2 == 1) {
            let update = |bundle: &Bundle, item: &mut Item, lines: &mut Lines<f64>| {
                let (square, mut next) = (lines.field(1).to_vec(), item.clone());
                let horizontal = lines.field(0);
                modes.for_each_in(bundle, |slot, k| {
                    let [re, im] = [0, 1].map(|part| (2 * slot.level + part) * lanes + slot.lane);
                    let flux = |place: usize| 0.5 * scale * (horizontal[place] + f64::from(k[2]) * square[place]);
                    let length = if is_second { dt } else { 0.5 * dt };
                    (next[re], next[im]) = (item[re] + length * flux(im), item[im] - length * flux(re));
                });
                horizontal.copy_from_slice(&next);
                if is_second {
                    *item = next;
                }
            };
            transform.multiply(&products, false);
            transform.bundle_pass(Traffic { incoming: 2, outgoing: 1 }, &mut items, update);
        }

        let worst = Mutex::new(0.0f64);
        transform.inspect(1, |group| {
            for (x, row) in (0..N).flat_map(|x| (0..group.rows).map(move |row| (x, row))) {
                let exact = (0..40).fold(0.0, |theta: f64, _| {
                    (phase(x, group.first_y + row, group.z) - theta * dt * f64::from(steps)).sin()
                });
                let mut worst = worst.lock().unwrap();
                *worst = worst.max((group.values[group.index(0, x, row)] - exact).abs());
            }
        });
        assert!((1e-8..2e-5).contains(&*worst.lock().unwrap()), "{worst:?}");
    }
}
