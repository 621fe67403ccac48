use super::for_each_particle;
use crate::case::tests::encodings;
use crate::error::Result;

fn positions(bytes: &[u8]) -> Result<Vec<[f64; 3]>> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    let mut positions = Vec::new();
    for_each_particle(file.path(), None, |particle| positions.push(particle.position)).map(|_| positions)
}

#[test]
fn positions_read_the_same_however_they_were_saved() {
    let spellings = [
        "1.5,2,-0.001\n4,5.25,6",
        "Seeds for run 7\n\nX, Y, Z\n1.5, 2.0, -1e-3\n,,\n4, 5.25, 6\n\n",
        "x;y;z\n1,5;2;-0,001\n4;5,25;6;\n",
        "1,5\t2\t-0,001\n4\t5,25\t6\n",
        "1,5 2,0 -0,001\n4,0 5,25 6,0\n",
        "1,5 2 -0,001\n4 5,25 6\n",
        "  0.15D+01   2.0d0  -1.0D-3\n  4.  5.25  +6\n",
        "\"x\",\"y\",\"z\"\n\"1,5\",\"2\",\"-0,001\"\n\"4\",\"5,25\",\"6\"\n",
        ",z,y,x\n0,-0.001,2,1.5\n1,6,5.25,4\n",
        "id,x [m],y [m],z [m]\n7,1.5,2,-0.001\n8,4,5.25,6\n",
        "2\n1.5 2 -0.001\n4 5.25 6\n",
        "# id x y z\n0 1.5 2 -0.001\n1 4 5.25 6\n",
        "# z [m] y [m] x [m]\n-0.001 2 1.5\n6 5.25 4\n",
        "# x y z\n# loop order z, y, x\n1.5 2 -0.001\n4 5.25 6\n",
        "% columns: Z (cm), X (cm), Y (cm)\n-0.001, 1.5, 2\n6, 4, 5.25\n",
        "x [m] y [m] z [m]\n1.5 2 -0.001\n4 5.25 6\n",
        "zp,yp,xp\nm,m,m\n-0.001,2,1.5\n6,5.25,4\n",
        ",0,1,2\n0,1.5,2,-0.001\n1,4,5.25,6\n",
        "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1.5,2,-0.001\n\"2\",4,5.25,6\n",
        "\"y\" \"x\" \"z\"\n\"1\" 2 1.5 -0.001\n\"2\" 5.25 4 6\n",
        "x,y,z,mass,note\n1.5,2,-0.001,7,\n4,5.25,6,,\n",
        "Var1,Var2,Var3\n1.5,2,-0.001\n4,5.25,6\n",
        "t,x3,x2,x1\n0,-0.001,2,1.5\n0,6,5.25,4\n",
        "\"p\",\"Points:0\",\"Points:1\",\"Points:2\"\n9,1.5,2,-0.001\n9,4,5.25,6\n",
        "id,u_x,u_y,u_z,pos_x,pos_y,pos_z\n0,9,9,9,1.5,2,-0.001\n1,9,9,9,4,5.25,6\n",
        "TITLE = \"seeds\"\nVARIABLES = \"Z\" \"Y\" \"X\" \"T\"\nZONE T=\"a\", I=2, F=POINT\n-0.001 2 1.5 0\n6 5.25 4 0\n",
        "# z y x\n-0.001 2 1.5\n6 5.25 4 # the second\n",
        "sep=;\nid;x [m];y [m];z [m]\n7;1.5;2;−0.001\n8;4;5.25;6\n",
    ];
    for text in spellings {
        for bytes in encodings(text).into_iter().chain([text.into()]) {
            assert_eq!(
                positions(&bytes).map_err(|error| error.to_string()),
                Ok(vec![[1.5, 2.0, -0.001], [4.0, 5.25, 6.0]]),
                "{text}"
            );
        }
    }
}

#[test]
fn no_doubtful_row_of_positions_is_skipped_or_guessed() {
    let faults = [
        ("1,2,3\n4,5\n", 2),
        ("1,2,x\n4,5,6\n", 1),
        ("1,5,2,5,3,5\n", 1),
        ("0,1,2,3\n", 1),
        ("x,y,z\n1,nan,3\n", 2),
        ("1,2,3\n1,,3\n", 2),
        ("1,2,3\n#N/A,2,3\n", 2),
        ("1,2,3\ntotal\n", 2),
        (",x,y\n0,1,2\n", 1),
        ("id,x,y,z\n0,1,2,3\nTotal,1,2,3\n", 3),
        ("id,x,y,z\n1,2,3\n", 2),
        ("u,v,w\n0,1,2\n", 1),
        ("a_x,b_x,y,z\n0,1,2,3\n", 1),
        ("# x y z\n# z y x\n1 2 3\n", 2),
        ("# x y z\n0 1 2 3\n", 2),
        ("3\n1 2 3\n4 5 6\n", 1),
        ("NA,NA,NA\n1,2,3\n", 1),
    ];
    for (text, line) in faults {
        let error = positions(text.as_bytes()).expect_err(text).to_string();
        assert!(error.contains(&format!("line {line}:")), "{text}: {error}");
    }
}

#[test]
fn the_columns_are_found_by_name_in_any_order() {
    let mut random = crate::random::Stream::for_test(2);
    let families = [
        ["x", "y", "z", "u", "v", "w"],
        ["pos_x", "pos_y", "pos_z", "vel_x", "vel_y", "vel_z"],
        ["Points:0", "Points:1", "Points:2", "velocity:0", "velocity:1", "velocity:2"],
        ["X(m)", "Y(m)", "Z(m)", "Vx(m/s)", "Vy(m/s)", "Vz(m/s)"],
    ];
    for _ in 0..300 {
        let mut columns: Vec<_> =
            families[random.below(4)].into_iter().chain(["id", "mass", "force_x"]).zip(10..).collect();
        (1..9).for_each(|place| columns.swap(place, random.below(place + 1)));
        let (separator, comment) = ([",", ";", "\t", " "][random.below(4)], ["", "# "][random.below(2)]);
        let (names, values): (Vec<_>, Vec<_>) =
            columns.into_iter().map(|(name, value)| (name, value.to_string())).unzip();
        let (text, file) = (
            format!("{comment}{}\n{}\n", names.join(separator), values.join(separator)),
            tempfile::NamedTempFile::new().unwrap(),
        );
        std::fs::write(file.path(), &text).unwrap();
        let check = |particle: super::positions::Particle| {
            assert_eq!((particle.position, particle.velocity), ([10.0, 11.0, 12.0], Some([13.0, 14.0, 15.0])), "{text}")
        };
        assert_eq!(
            for_each_particle(file.path(), None, check).map(|found| found.count).map_err(|error| error.to_string()),
            Ok(1),
            "{text}"
        );
    }
}
