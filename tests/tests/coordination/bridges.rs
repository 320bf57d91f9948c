//! Connections that cross from one container to another.

use bumpless_tests::Folder;
use serde_json::json;

fn project(connections: &str, timing: &str, more: &str) -> Folder {
    let text = format!(
        r#"Project(format: 1, connections: [{connections}], {more} devices: {{
        "A": (platform: (latency: "T#100us"), containers: {{
            "Main": ({timing} blocks: {{"Clock": ("E_CYCLE", {{"DT": "T#20ms"}}), "Count": "E_CTU"}},
                connections: ["START.COLD -> Clock.START", "Clock.EO -> Count.CU"]),
            "Side": (blocks: {{"Near": "UINT2UINT"}})}}),
        "B": (platform: (latency: "T#100us"), containers: {{
            "Main": ({timing} blocks: {{"Far": "UINT2UINT", "Wide": "DINT2DINT", "Flag": "E_D_FF"}})}})}})"#
    );
    Folder::with(&[("project.ron", &text)])
}

const FAR: &str = r#""A.Main.Count.CUO -> B.Main.Far.REQ", "A.Main.Count.CV -> B.Main.Far.IN","#;

#[test]
fn events_arrive_with_their_data_on_the_same_device_and_on_another() {
    let near = r#""A.Main.Count.CUO -> A.Side.Near.REQ", "A.Main.Count.CV -> A.Side.Near.IN""#;
    let run =
        project(&format!("{FAR} {near}"), "", "").run(&["sim", ".", "--for", "100ms", "--json"]);
    let result = run.expect(0, &[]).json();
    for block in ["Main.Far", "Side.Near"] {
        let find = |part: &str, pin: &str| {
            let mut all = result[part].as_object().unwrap().iter();
            all.find(|(path, _)| path.ends_with(&format!("{block}.{pin}"))).unwrap().1.clone()
        };
        assert_eq!((find("events", "REQ"), find("values", "OUT")), (json!(5), json!("5")));
    }
}

#[test]
fn a_datum_without_a_crossing_event_travels_alone() {
    let folder = project(r#""A.Main.Count.CV -> B.Main.Far.IN""#, "", "");
    folder.write(
        "tests/own.test",
        "format 1\ntest It\nwait 70ms\ntrigger Main.Far.REQ\nexpect Main.Far.OUT = 3",
    );
    folder.run(&["test", "."]).expect(0, &[]);
}

#[test]
fn what_cannot_cross_is_named() {
    let mistakes = [
        ("A.Main.Count.CV -> B.Main.Wide.IN", "one is UINT, and the other DINT"),
        ("A.Main.Count.CUO -> B.Main.Far.IN", "one is an event"),
        ("A.Main.Count.CU -> B.Main.Far.REQ", "Count.CU is no event or data output"),
        ("A.Main.Count.CUO -> C.Main.Far.REQ", "is in no container"),
    ];
    for (connection, text) in mistakes {
        project(&format!("{connection:?}"), "", "")
            .run(&["verify", "."])
            .expect(2, &["E0172", text]);
    }
}

#[test]
fn a_bridge_is_a_message_of_the_timing_analysis() {
    let timing = r#"timing: (period: "T#20ms", execution: {"*": "T#50us"}),"#;
    let judged = |bound: &str| {
        let more = format!(
            r#"links: {{"Lan": (devices: ["A", "B"], bit_rate: 100000000, latency: "T#2ms")}},
            bounds: {{"A.Main.Clock.EO -> B.Main.Far.REQ": "T#{bound}"}},"#
        );
        project(FAR, timing, &more).run(&["timing", ".", "--json"])
    };
    assert_eq!(judged("15ms").expect(0, &[]).json()["messages"].as_array().unwrap().len(), 1);
    assert_ne!(judged("2ms").code, Some(0));
}
