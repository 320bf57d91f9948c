//! Arrivals, injected faults, and the flight recorder.

use std::net::UdpSocket;
use std::time::Duration;

use bumpless_tests::{Boot, Folder, eventually};
use serde_json::{Value, json};

const FOOTWEAR: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../configs/footwear");
const FLISR: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../configs/flisr");
const MS: i64 = 1_000_000;

fn sim(folder: &Folder, project: &str, arguments: &[&str]) -> Value {
    folder.run(&[&["sim", project, "--json"], arguments].concat()).json()
}

#[test]
fn the_footwear_line_has_the_windows_of_the_thesis_and_each_finding_replays() {
    let folder = Folder::with(&[]);
    let result = sim(&folder, FOOTWEAR, &["--inject", "guided"]);
    let belts = (1..=6).map(|own| (format!("Belt{own}"), [50, 0, 20]));
    let others = [
        ("Disc1", [80, 0, 50]),
        ("Disc2", [80, 0, 50]),
        ("Belt7", [110, 0, 80]),
        ("Belt8", [140, 0, 110]),
        ("Belt9", [220, 100, 140]),
    ];
    for (name, [deadline, from, to]) in belts.chain(others.map(|(name, own)| (name.into(), own))) {
        let expected =
            json!({"deadline_ns": deadline * MS, "from_ns": from * MS, "to_ns": to * MS});
        assert_eq!(result["windows"][format!("Line.{name}")], expected, "{name}");
    }

    let findings = result["findings"].as_array().unwrap();
    let has = |problem| findings.iter().any(|own| own["finding"]["problem"] == problem);
    assert!(has("blocking") && has("missed_bound"));
    for own in findings {
        let scenario = own["scenario"].as_str().unwrap();
        folder.run(&["sim", FOOTWEAR, "--replay", scenario]).prints(0, "It replays");
    }
    let path = findings.last().unwrap()["scenario"].as_str().unwrap();
    let mut spoilt: Value =
        serde_json::from_slice(&std::fs::read(folder.path().join(path)).unwrap()).unwrap();
    spoilt["scenario"]["injections"] = json!([]);
    folder.write("spoilt.json", spoilt.to_string());
    folder.run(&["sim", FOOTWEAR, "--replay", "spoilt.json"]).expect(1, &["does not replay"]);
}

/// One piece every 100 ms, for a component that takes 50 ms and may take 400.
fn stage(more: &str) -> Folder {
    let project = format!(
        r#"Project(format: 1, containers: {{"C": (
            blocks: {{"In": "E_MERGE", "Net": "E_MERGE", "Out": "E_MERGE", "Done": "E_MERGE"}},
            connections: ["In.EO -> Net.EI1", "Net.EO -> Out.EI1", "Out.EO -> Done.EI1"])}},
        simulate: (duration: "T#1s", error_period: "T#1s", arrivals: {{"C.In.EI1": "every T#100ms"}}, components: {{
            "C.In": (enters: ["EI1"], leaves: "C.Done.EO", algorithm: "T#20ms", interface: "T#30ms", bound: "T#410ms",
                actuators: ["EO"], network: ["C.Net.EO"], sensors: ["C.Out.EO"], {more})}}))"#
    );
    Folder::with(&[("project.ron", &project)])
}

#[test]
fn an_error_is_spread_in_thirds_and_a_full_buffer_blocks() {
    let folder = stage("buffer: 3");
    assert_eq!(sim(&folder, ".", &[])["findings"], json!([]));
    let found = &sim(&folder, ".", &["--inject", "guided"])["findings"];
    assert_eq!(
        (found.as_array().unwrap().len(), &found[0]["finding"]["problem"]),
        (1, &json!("blocking"))
    );

    let replay =
        ["sim", ".", "--replay", found[0]["scenario"].as_str().unwrap(), "--trace", "t.csv"];
    folder.run(&replay).prints(0, "C.In blocks");
    let trace = std::fs::read_to_string(folder.path().join("t.csv")).unwrap();
    let first = |pin: &str| {
        let row = trace.lines().find(|own| own.ends_with(&format!(",C.{pin},1"))).unwrap();
        row.split(',').next().unwrap().replace('.', "").parse::<i64>().unwrap()
    };
    let since = |time: i64| (time - first("In.EI1")) / MS;
    assert_eq!([since(first("Net.EI1")), since(first("Out.EI1"))], [50 + 120, 50 + 240]);
    // The fifth piece finds one in work and three waiting.
    assert_eq!(since(found[0]["finding"]["time_ns"].as_i64().unwrap()), 400);
    assert_eq!(sim(&stage("buffer: 4"), ".", &["--inject", "guided"])["findings"], json!([]));
}

#[test]
fn mistakes_in_a_simulation_are_named() {
    let cases = [
        (r#"next: ["C.In"]"#, "lies on a loop"),
        (r#"next: ["C.Other"]"#, "no component C.Other"),
        ("buffer: 0", "a number from 1"),
        ("colour: 1", "unknown key"),
    ];
    for (more, text) in cases {
        stage(more).run(&["sim", ".", "--inject", "guided"]).expect(2, &[text, "project.ron:"]);
    }
    let folder = stage("");
    folder
        .run(&["sim", ".", "--arrive", "C.In.EI2=gap 2s mean 1s"])
        .expect(2, &["below the least gap"]);
    folder
        .run(&["sim", ".", "--arrive", "C.In.X=every 1s"])
        .expect(2, &["names no event", "C.In.EI1"]);
    folder.run(&["sim", ".", "--trace", "t.txt"]).expect(2, &[".csv or .vcd"]);
    folder
        .run(&["sim", ".", "--inject", "guided", "--level", "2"])
        .expect(2, &["no component to delay"]);
}

#[test]
fn a_seed_repeats_a_run_and_a_plant_has_its_rates() {
    let folder = Folder::with(&[]);
    let run = |seed| sim(&folder, FLISR, &["--plant", "--for", "1200d", "--seed", seed]);
    let (one, other) = (run("1"), run("2"));
    assert!(one == run("1") && one != other);
    // Five a month, for forty months.
    let faults = one["events"]["Grid.Link.Fault"].as_u64().unwrap();
    assert!((150..250).contains(&faults), "{faults}");
}

#[test]
fn the_comparison_measures_each_kind_of_arrivals() {
    let result =
        sim(&stage("buffer: 3"), ".", &["--inject", "compare", "--seeds", "3", "--for", "10s"]);
    let periodic = &result["comparison"]["kinds"][0];
    // The guided master blocks it 400 ms after the first arrival, which comes within 100 ms.
    assert!((0.95..=0.96).contains(&periodic["guided"].as_f64().unwrap()), "{periodic}");
    assert!(periodic["random"].as_f64().unwrap() < 0.95);
    assert_eq!(result["comparison"]["kinds"].as_array().unwrap().len(), 3);
}

/// Its sum depends on the time of every event, and on their order.
const MIXER: &str = "FUNCTION_BLOCK Mixer
    EVENT_INPUT TICK; GOT WITH Text, Gain; END_EVENT
    VAR_INPUT Text : STRING; Gain : LINT := 3; END_VAR
    VAR Sum, Spare : LINT; Table : ARRAY[0..9] OF INT; END_VAR
    ALGORITHM TICK Sum := Sum * 31 + LTIME_TO_LINT(NOW_MONOTONIC()); END_ALGORITHM
    ALGORITHM GOT Sum := Sum * Gain + LEN(Text); Table[LEN(Text)] := 1; END_ALGORITHM
END_FUNCTION_BLOCK";

fn recorded(port: u16) -> String {
    format!(
        r#"Project(format: 1, probation: (window: "T#0s"), containers: {{"Main": (
            timing: (period: "T#2ms", budget: "T#1ms"), on_fault: Restart,
            blocks: {{"Clock": ("E_CYCLE", {{"DT": "T#2ms"}}), "Late": ("E_DELAY", {{"DT": "T#3ms"}}), "Mix": "Mixer",
                "Count": "E_CTU", "Hear": ("SUBSCRIBE_1", {{"QI": true, "ID": "raw[].ip[127.0.0.1:{port}]"}})}},
            connections: ["START.COLD -> Clock.START", "START.COLD -> Hear.INIT", "Clock.EO -> Mix.TICK",
                "Clock.EO -> Late.START", "Late.EO -> Count.CU", "Hear.IND -> Mix.GOT", "Hear.RD_1 -> Mix.Text"],
        )}}, agent: (dwell: "T#0s", data: {{"Odd": (when: "Main.Count.CV MOD 8 > 3", set: {{"Main.Clock.DT": "T#3ms"}})}}))"#
    )
}

#[test]
fn a_recorded_fault_replays_byte_for_byte() {
    // With the short tape, the recording starts long after the version does.
    let [long, short] = ["256", "10"].map(|tape| {
        let port = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let folder = Folder::with(&[("app/project.ron", &recorded(port)), ("app/mixer.st", MIXER)]);
        let device =
            folder.start(&["app", "--recorder", tape, "--opcua", "127.0.0.1:0", "--no-auth"]);
        let client = bumpless_access::Client::connect(&device.opcua_url()).unwrap();
        let peer = UdpSocket::bind("127.0.0.1:0").unwrap();
        let send = |text: &str| _ = peer.send_to(text.as_bytes(), ("127.0.0.1", port)).unwrap();
        let apply = |change: Boot| assert!(client.apply(&change.text()).unwrap().accepted);
        // After this, the blocks lie elsewhere than in a fresh container.
        apply(Boot::change("Main").block("Extra", "E_SR", &[]).connect("Clock.EO", "Extra.S"));
        for round in 0..150 {
            send(&"x".repeat(1 + round % 9));
            match round {
                5 => apply(Boot::change("Main").write("Mix.Spare", "42").trigger("Mix.TICK")),
                147 => assert!(client.force("Main.Mix.Gain", Some("7")).unwrap().accepted),
                _ => std::thread::sleep(Duration::from_millis(10)),
            }
        }
        let recording = folder.path().join(".bumpless/recording-1");
        send("longer than the table");
        eventually("the recording", || recording.exists());
        device.terminate().expect(0, &["recording-1` replays it"]);

        std::fs::remove_dir_all(folder.path().join("app")).unwrap();
        let played = sim(&folder, ".bumpless/recording-1", &[]);
        assert_eq!(played["recording"]["is_identical"], true, "{}", played["recording"]);
        assert_eq!(played["faults"][0], played["recording"]["fault"]);
        assert_eq!(played["values"]["Main.Mix.Text"], "'longer than the table'");
        assert_eq!(played["values"]["Main.Mix.Spare"], "42");

        // A millisecond more must lead to another state, or to another order of events.
        let text = std::fs::read_to_string(&recording).unwrap();
        let body = text.split_once('\n').unwrap().1;
        let key = r#"{"clock":{"now":"#;
        let (before, rest) = body.split_once(key).unwrap();
        let (step, after) = rest.split_once(',').unwrap();
        let body = format!("{before}{key}{},{after}", step.parse::<i64>().unwrap() + MS);
        folder.write(
            "later",
            format!("bumpless recording 1 {}\n{body}", bumpless_store::hash(body.as_bytes())),
        );
        let later = folder.run(&["sim", "later"]);
        let verdicts = ["DIFFERS", "does NOT come again"];
        assert!(verdicts.iter().any(|own| later.expect(1, &[]).stdout.contains(own)));
        folder.write("cut", &text[..text.len() - 9]);
        folder.run(&["sim", "cut"]).expect(2, &["damaged"]);
        played["recording"]["events"].as_u64().unwrap()
    });
    assert!(short < long, "{short} and {long}");
}
