//! Changes that would overload a device, or raise its power.

use bumpless_model::report::{Management, Verdict};
use bumpless_model::timing::RemedyKind;
use bumpless_tests::{Bench, Folder, eventually};
use serde_json::json;

use super::support::*;

fn overloaded() -> String {
    let containers = [
        cyclic("Servo", 100, "30ms", r#"priority: 9, max_period: "T#100ms""#),
        cyclic("Vision", 200, "120ms", "priority: 5"),
        cyclic("Logger", 400, "80ms", "priority: 1"),
    ];
    project(&ideal(1), &containers)
}

#[test]
fn each_remedy_is_the_mildest_of_its_kind_and_can_be_written_into_the_project() {
    let remedies = judged(&overloaded(), 1)["advice"][0]["remedies"].take();
    let adjustments: Vec<_> = (0..5).map(|index| &remedies[index]["adjustment"]).collect();
    assert_eq!(adjustments[0]["periods_ns"], json!({"Vision": 300 * MS}));
    assert_eq!(remedies[1]["description"], "no chain or budget longer than T#80ms");
    assert_eq!(
        (&adjustments[2]["shed"], &adjustments[3]["shed"]),
        (&json!(["Logger"]), &json!(["Vision"]))
    );
    assert_eq!(adjustments[4]["periods_ns"], json!({"Logger": 536 * MS, "Vision": 268 * MS}));
    assert!((remedies[3]["load"]["power"].as_f64().unwrap() - 0.25).abs() < 1e-9);

    for kind in ["common-period", "shed-by-priority", "shed-by-utilisation", "stretch"] {
        let folder = Folder::with(&[("project.ron", &overloaded())]);
        folder.run(&["timing", ".", "--apply", kind]).expect(0, &["remedy.ron"]);
        let counts =
            folder.run(&["sim", ".", "--for", "T#1200ms", "--json"]).json()["events"].take();
        let expected = match kind {
            "common-period" | "stretch" => json!(4),
            "shed-by-priority" => json!(6),
            _ => json!(null),
        };
        assert_eq!(counts["Vision.Work.CU"], expected, "{kind}");
    }
    Folder::with(&[("project.ron", &overloaded())])
        .run(&["timing", ".", "--apply", "common-wcet"])
        .expect(2, &[]);
}

#[test]
fn a_swap_that_would_overload_the_device_is_refused_with_remedies_and_one_of_them_is_applied() {
    let light = project(&ideal(1), &[cyclic("Servo", 100, "30ms", "")]);
    let heavy = overloaded().replace("format: 1,", r#"format: 1, probation: (window: "T#0s"),"#);
    let folder = Folder::with(&[("old/project.ron", &light), ("new/project.ron", &heavy)]);
    let runtime = folder.start(&["old", "--opcua", "127.0.0.1:0", "--no-auth"]);
    let url = runtime.opcua_url();
    let status = || folder.run(&["status", "--to", &url, "--json"]).json();
    let cycles = || status()["containers"][0]["counters"]["cycles"].as_u64().unwrap();

    let refused = folder.run(&["swap", "new", "--to", &url]);
    assert!(
        refused
            .expect(1, &["E1008", "an excess of"])
            .stdout
            .contains("shed-by-priority     without Logger")
    );
    let before = cycles();
    eventually("the old application's next cycle", || cycles() > before);
    assert_eq!(
        (&status()["version"], status()["containers"].as_array().unwrap().len()),
        (&json!(1), 1)
    );

    folder.run(&["swap", "new", "--to", &url, "--remedy", "shed-by-utilisation"]).expect(0, &[]);
    assert_eq!(
        (&status()["version"], &status()["containers"][1]["name"]),
        (&json!(2), &json!("Logger"))
    );
    folder.run(&["timing", "new"]).expect(0, &[]);
}

#[test]
fn a_project_may_forbid_a_rise_in_power() {
    let with =
        |work| project(&(ideal(1) + "power: (may_rise: false),"), &[cyclic("C", 100, work, "")]);
    let bench = Bench::live(&[("project.ron", &with("10ms"))]);
    let report = bench.attempt_swap(&[("project.ron", &with("15ms"))]);
    assert_eq!((report.verdict, &*report.diagnostics[0].code), (Verdict::Refuted, "E1011"));
    let remedies = report.timing.unwrap().remedies;
    let stretch = remedies.iter().find(|own| own.kind == RemedyKind::Stretch).unwrap();
    assert_eq!(stretch.adjustment.as_ref().unwrap().periods_ns["C"], 150 * MS);
    bench.swap(&[("project.ron", &with("5ms"))]);
    // The way back is always open.
    let report = bench.device().rollback();
    assert!(report.accepted && report.diagnostics.iter().any(|own| &*own.code == "W1011"));
}

#[test]
fn the_events_that_a_commit_starts_count() {
    let with = |greeting: u32, migrate: &str| {
        let timing = format!(
            r#"period: "T#100ms", execution: {{"Work.CU": "T#40ms", "Work.R": "T#{greeting}ms", "*": "T#0s"}}"#
        );
        let own =
            container("C", &timing, "Clock:E_CYCLE:DT=T#100ms Work:E_CTU", "Clock.EO>Work.CU");
        project(&(ideal(1) + migrate), &[own])
    };
    let (bench, greet) =
        (Bench::live(&[("project.ron", &with(0, ""))]), r#"migrate: (trigger: ["C.Work.R"]),"#);
    let report = bench.attempt_swap(&[("project.ron", &with(70, greet))]);
    assert!(
        !report.accepted && report.diagnostics[0].message.starts_with("at the commit: in C"),
        "{report:?}"
    );
    bench.swap(&[("project.ron", &with(10, greet))]);
}
