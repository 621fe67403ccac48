use super::*;

const MINIMAL: &str = "[grid]\nn = 16\n[flow]\nviscosity = 1.0\n[initial]\nkind = \"abc\"\n[time]\nsteps = 100\n";

fn load(bytes: &[u8], name: &str) -> Result<Case> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    Case::load(folder.path().join(name), &[""; 0])
}

pub fn encodings(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    vec![
        marked.clone().into(),
        text.replace('\n', "\r").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
    ]
}

#[test]
fn a_case_reads_the_same_however_it_was_saved() {
    let clean = Case::parse(MINIMAL, &[""; 0]).unwrap();
    let loose = MINIMAL.replace("1.0", "1").replace("abc", " ABC").replace("100", "1e2");
    for bytes in encodings(MINIMAL).into_iter().chain([loose.into(), [b"# caf\xe9\n", MINIMAL.as_bytes()].concat()]) {
        assert_eq!(load(&bytes, "case.toml").unwrap(), clean);
    }
    let json =
        r#"{"grid": {"n": 16.0}, "flow": {"viscosity": "1.0D0"}, "initial": {"kind": "abc"}, "time": {"steps": 100}}"#;
    assert!(encodings(json).iter().all(|bytes| load(bytes, "case.json").unwrap() == clean));
}

#[test]
fn faults_name_the_file_the_line_and_the_cause() {
    let faults = [
        ("viscosity =", "viscosty =", "line 4: `flow.viscosty` is an unknown key; did you mean `flow.viscosity`?"),
        (
            "steps = 100",
            "steps = 100\nseed = 2",
            "line 9: `time.seed` is an unknown key; did you mean `seed` at the top",
        ),
        ("1.0", "-1.0", "line 4: `flow.viscosity` must be a number that is not negative, not -1.0"),
        ("100", "1\n[[particles]]\nstokes = 1", "unknown key; `eddytrace init` turns"),
        ("100", "1\nfinish = 1", "unknown key; the keys here are scheme, courant"),
        ("steps =", "num_steps =", "did you mean `time.steps`?"),
        ("1.0", "nan", "line 4: `flow.viscosity` must be"),
        ("1.0", "1.0D-3", "Write exponents with e"),
        ("1.0", "0,5", "Write decimals with a point"),
        ("16", "17", "line 2: `grid.n` must be even"),
        ("100", "1.5", "line 8: `time.steps` must be a whole number"),
        ("steps = 100", "", "`time.end` or `time.steps` is required"),
        (
            "100",
            "1\n[[particles]]\ncount = 1\n[[particles]]\ncount = 1\nresponse_time = 1",
            "line 13: `particles.1.response_time` does not apply",
        ),
        ("100", "1\n[forcing]\npower = 1", "line 10: `forcing.power` is given, but `forcing.kind` is not"),
    ];
    for (from, to, expected) in faults {
        let error = load(MINIMAL.replace(from, to).as_bytes(), "case.toml").unwrap_err();
        assert!(
            error.is_bad_input() && error.to_string().contains("case.toml") && error.to_string().contains(expected),
            "{error}"
        );
    }
    let error = load(b"{\"flow\": {\"viscosity\": 1},\n\"grid\": {\n\"n\": 7}}", "case.json").unwrap_err();
    assert!(error.to_string().contains("line 3: `grid.n`"), "{error}");
}

#[test]
fn an_override_displaces_its_rival_and_the_filled_case_reads_back() {
    let overrides = [
        "time.dt=0.1",
        "time.wall_limit=11:50:00",
        "forcing.kind=eswaran-pope",
        "particles.0.count=8",
        "particles.0.seeding=tetrads",
        "particles.0.separations=0.1",
        "particles.1.positions=a.csv",
    ];
    let case = Case::parse(&format!("{MINIMAL}courant = 0.3"), &overrides).unwrap();
    assert_eq!((case.time.step_size, case.warnings.len()), (StepSize::Fixed(0.1), 0));
    assert_eq!(Case::parse(&case.to_toml(), &[""; 0]).unwrap(), case);
    let changed = Case::parse(&case.to_toml(), &["time.courant=0.2", "particles.1.count=3"]).unwrap();
    assert_eq!((changed.time.step_size, &changed.particles[1].seeding), (StepSize::Courant(0.2), &Seeding::Uniform));
}
