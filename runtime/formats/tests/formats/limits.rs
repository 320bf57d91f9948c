//! No input may crash a reader or keep it busy.

use bumpless_formats::{Bundle, MAX_ERRORS, MAX_FILE_SIZE, load_bundle, read_source};
use bumpless_model::diagnostic::has_errors;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::manual::examples;
use crate::projects::FULL;
use crate::sub_applications::flat;
use crate::support::{Folder, algorithm, findings, places};
use crate::systems::LINE;
use crate::xml::COUNTER;

fn ends_at_a_limit(text: &str) -> bool {
    findings(text).last().is_some_and(|last| last.starts_with("E0103"))
}

#[test]
fn nesting_is_bounded_whatever_makes_it() {
    for (start, opening, middle, closing, end) in [
        ("x := ", "(", "1", ")", ";"),
        ("x := ", "F(", "1", ")", ";"),
        ("x := ", "NOT ", "y", "", ";"),
        ("x := ", "", "1", " + 1", ";"),
        ("x", "", "", ".a", " := 1;"),
        ("", "IF a THEN ", "", "END_IF ", ""),
        ("VAR a : ", "ARRAY[1] OF ", "INT", "", "; END_VAR"),
    ] {
        let nested = |depth| {
            algorithm(
                &[start, &opening.repeat(depth), middle, &closing.repeat(depth), end].concat(),
            )
        };
        assert_eq!(findings(&nested(190)), [""; 0], "{opening}{closing}");
        assert!(
            ends_at_a_limit(&nested(201)) && ends_at_a_limit(&nested(50_000)),
            "{opening}{closing}"
        );
    }
    let chain = " + 1".repeat(150);
    assert!(ends_at_a_limit(&algorithm(&format!("x := (1{chain}){chain};"))));
}

#[test]
fn what_would_cost_quadratic_time_or_memory_is_refused() {
    let attributes: String = (0..2000).map(|n| format!(" a{n}='>'")).collect();
    for text in [
        format!("<FBType{attributes}/>"),
        format!("<FBType>{}", "<a xmlns:n='u'>".repeat(2000)),
        format!(
            "<SubAppType Name='S'>{}{}</SubAppType>",
            "<SubAppNetwork><SubApp Name='S'>".repeat(5000),
            "</SubApp></SubAppNetwork>".repeat(5000)
        ),
        "IMPORT a::*;".repeat(2000),
        algorithm(&format!(
            "VAR {}b : INT := [{}1]; END_VAR",
            "a,".repeat(2000),
            "1,".repeat(2000)
        )),
    ] {
        assert!(ends_at_a_limit(&text), "{text:.60}");
    }
    assert_eq!(findings(&algorithm(&"a = 1;".repeat(5000))).len(), MAX_ERRORS + 1);
}

#[test]
fn sub_applications_cannot_multiply_without_end() {
    let name = "x".repeat(2000);
    let level = |n| {
        format!(
            "SUBAPPLICATION S{n} FBS a{name} : S{0}; b{name} : S{0}; END_FBS END_SUBAPPLICATION ",
            n + 1
        )
    };
    assert_eq!(flat(&(0..28).map(level).collect::<String>(), "Top : S0;", ""), ["E0103"]);
}

#[test]
fn a_huge_file_or_a_device_is_not_read() {
    let folder = Folder::with(&[]);
    std::fs::File::create(folder.path("a.st")).unwrap().set_len(MAX_FILE_SIZE as u64 + 1).unwrap();
    let errors =
        [folder.path("a.st"), "/dev/zero".into()].map(|path| read_source(&path).unwrap_err());
    assert_eq!(places(&errors), ["E0103 1:1", "E0101 1:1"]);
}

#[rustfmt::skip]
const SCRAPS: [&str; 24] = [
    "", "(", ")", "[", "{", "}", "\"", "'", "<", ">", "&", "$", "#", "%", ".", ";", ",", "ä", "\n", "//",
    "(*", " END_VAR ", " CASE ", "T#1.",
];

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(61499), cases: 1000, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_file_loads_or_says_where_it_is_damaged(
        which in 0..4usize,
        edits in prop::collection::vec((any::<Index>(), 0..12usize, select(&SCRAPS[..])), 1..4),
    ) {
        let blocks = examples("block-syntax.md", "st").concat();
        let (name, text) = [("project.ron", FULL), ("a.sys", LINE), ("a.fbt", COUNTER), ("a.st", &blocks)][which];
        let mut text: Vec<_> = text.chars().collect();
        for (at, length, scrap) in edits {
            let at = at.index(text.len());
            text.splice(at..text.len().min(at + length), scrap.chars());
        }
        let files = [(name.into(), String::from_iter(text).into_bytes())].into();
        let bundle = Bundle { project: (which < 2).then(|| name.into()), type_folders: vec![".".into()], files };
        let (project, mut diagnostics) = load_bundle(&bundle, bumpless_library::builtins());
        prop_assert_eq!(project.is_none(), has_errors(&diagnostics));
        diagnostics.extend(project.into_iter().flat_map(|own| own.unreadable).flat_map(|own| own.diagnostics));
        prop_assert!(diagnostics.iter().all(|own| own.location.is_some() && own.help.is_some()));
    }
}
