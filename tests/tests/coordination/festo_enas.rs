//! The example, and what its proof and its tests find when it is spoilt.

use bumpless_tests::{Finished, Folder};

const PROJECT: &str = include_str!("../../../configs/festo-enas/project.ron");

fn run_with(old: &str, new: &str, arguments: &[&str]) -> Finished {
    assert!(PROJECT.contains(old), "{old}");
    let files = [
        ("project.ron", &*PROJECT.replace(old, new)),
        ("Station.st", include_str!("../../../configs/festo-enas/types/Station.st")),
        ("plant.st", include_str!("../../../configs/festo-enas/types/plant.st")),
        ("tests/stories.test", include_str!("../../../configs/festo-enas/tests/stories.test")),
    ];
    Folder::with(&files).run(arguments)
}

#[test]
fn the_stories_pass() {
    run_with("", "", &["test", "."]).expect(0, &[]);
}

#[test]
fn the_four_properties_are_proven() {
    let result = run_with("", "", &["verify", ".", "--json"]).expect(0, &[]).json();
    let properties = result["system"]["properties"].as_array().unwrap();
    assert_eq!(properties.len(), 4);
    assert!(properties.iter().all(|own| own["verdict"] == "holds" && own["is_vacuous"] == false));
}

#[test]
fn without_its_safe_point_a_switch_loses_a_piece() {
    let guard = r#"safe_point: "Main.Drill2.Logic.Idle","#;
    let test = "format 1\ntest Loss\nset Plant.Bus.Orders := 100
        wait until Main.Line.Held[7] > 0 AND Main.Line.Age[7] > 5 within 120s
        set Plant.Bus.Orders := 0\nwait until Main.Line.Lost = 1 within 20s";
    for (kept, code) in [("", 0), (guard, 1)] {
        let folder = Folder::with(&[
            ("project.ron", &*PROJECT.replace(guard, kept)),
            ("Station.st", include_str!("../../../configs/festo-enas/types/Station.st")),
            ("plant.st", include_str!("../../../configs/festo-enas/types/plant.st")),
            ("tests/loss.test", test),
        ]);
        folder.run(&["test", "."]).expect(code, &[]);
    }
}

#[test]
fn a_fault_that_is_outranked_refutes_a_property() {
    let (old, new) = (r#""High": (priority: 4"#, r#""High": (priority: 40"#);
    let refuted = run_with(old, new, &["verify", "."]);
    refuted.expect(
        1,
        &["E1402", "A broken jack or gripper slows FESTO", "Jack1Broken.IN", "Distribution.High"],
    );
    run_with(old, new, &["sim", "."]).expect(1, &["E1402"]);
}

#[test]
fn the_demo_tells_its_story() {
    let shown = Folder::with(&[]).run(&["demo", "festo-enas", "--speed", "1000"]);
    for text in
        ["Both.Together", "Drill2Only", "Stopped", "High: rejected for good", "Pieces lost: 0."]
    {
        assert!(shown.expect(0, &[]).stdout.contains(text), "{}", shown.stdout);
    }
}
