use bumpless_model::Elementary;
use bumpless_model::project::{FaultPolicy, OverflowPolicy, PointDirection, Settings, Timing};

use crate::support::{Folder, outline, places};

pub const FULL: &str = r#"// Füllstand
Project(
    format: 1, // A comment (with brackets)
    name: Some("Kläranlage"),
    opcua: None,
    management: "[::1]:61499",
    strict: true,
    containers: {
        "Control": (
            timing: (period: "T#10ms", budget: "T#1ms") /* ) */,
            on_fault: Raise("Lamp.CLK"), on_overflow: DropNewest, queue: 8, loop_budget: 9, cpu: 0, spin: "T#20us", lenient: true,
            deadlines: {"Clock.EO": "t#2ms"},
            // Before a key.
            blocks: /* Before a value. */ {"Clock": ("E_CYCLE", {"DT": "T#10ms"}), "Lamp": "E_T_FF", "N": ("E_CTU", {"PV": 5 // five
            })},
            connections: ["START.COLD -> Clock.START", "Clock.EO->Lamp.CLK"],
        ),
        "Empty": ( ),
    },
    io: {"Plant": (driver: "modbus-tcp", settings: {"unit": 3}, outputs: {"Pump": (type: "word", address: "h0", safe: "16#F")})},
)"#;

fn findings(text: &str) -> Vec<String> {
    let (project, diagnostics) = Folder::with(&[("project.ron", text)]).load("");
    assert!(project.is_none(), "{text}");
    places(&diagnostics)
}

#[test]
fn every_key_arrives() {
    let project = Folder::with(&[("project.ron", FULL)]).project("project.ron");
    let device = &project.devices[0];
    assert_eq!((project.name.as_str(), project.paths_name_containers), ("Kläranlage", true));
    assert_eq!(
        (device.management.as_deref(), &device.opcua, device.strict),
        (Some("[::1]:61499"), &None, true)
    );
    let [control, empty] = &device.containers[..] else { panic!("not two containers") };
    let settings = Settings {
        timing: Some(Timing { period: 10_000_000, budget: Some(1_000_000), deadline: 10_000_000 }),
        on_fault: FaultPolicy::Raise("Lamp.CLK".into()),
        on_overflow: OverflowPolicy::DropNewest,
        queue: Some(8),
        loop_budget: 9,
        lenient: true,
        cpu: Some(0),
        spin: 20_000,
    };
    assert_eq!((&control.settings, &empty.settings), (&settings, &Settings::default()));
    assert_eq!(
        (control.deadlines[0].0.text.as_str(), control.deadlines[0].1),
        ("Clock.EO", 2_000_000)
    );
    let network = [
        "Clock:E_CYCLE DT=T#10ms",
        "Lamp:E_T_FF",
        "N:E_CTU PV=5",
        "START.COLD>Clock.START",
        "Clock.EO>Lamp.CLK",
    ];
    assert_eq!(outline(&control.network), network);
    assert_eq!(
        control.network.connections[1].span.location().map(|at| (at.line, at.column)),
        Some((16, 56))
    );
    let (driver, pump) = (&device.drivers[0], &device.drivers[0].points[0]);
    assert_eq!((driver.settings["unit"].0.as_str(), pump.data_type), ("3", Elementary::Word));
    assert!(
        matches!(&pump.direction, PointDirection::Output { safe: Some(safe) } if safe.text == "16#F")
    );
}

#[test]
fn an_empty_file_or_an_unknown_setting_is_refused_with_its_place() {
    assert_eq!(findings(""), ["E0150 1:1"]);
    assert_eq!(findings("// Nothing yet\n"), ["E0150 2:1"]);
    assert_eq!(findings(&FULL.replace("strict", "stritc")), ["E0151 7:5"]);
    assert_eq!(findings(&FULL.replace("safe:", "save:")), ["E0151 20:113"]);
    let (_, diagnostics) =
        Folder::with(&[("project.ron", &FULL.replace("queue", "Queu"))]).load("");
    assert_eq!(diagnostics[0].help.as_deref(), Some("did you mean `queue`?"));
    assert!(diagnostics[0].location.as_ref().unwrap().path.ends_with("project.ron"));
}

#[test]
fn another_format_is_refused_before_its_keys_are_judged() {
    assert_eq!(findings("Project(modes: [], format: 2)"), ["E0154 1:28"]);
    assert_eq!(findings("Project()"), ["E0154 1:1"]);
    assert_eq!(findings("[1]"), ["E0150 1:1"]);
}

#[test]
fn all_bad_settings_show_in_one_run() {
    let text = r#"Project(format: 1,
format: 1,
types: ["missing"],
containers: {
"A.B": (),
"C": (timing: (period: "T#1ms", budget: "T#2ms"),
on_fault: "Restart",
queue: 0,
blocks: {"START": "T",
"X": "T", "X": "T"},
connections: ["X.A > X.B"]),
"D": (timing: (period: 10))},
opcua: "4840",
io: {"P": (driver: "d", inputs: {"I": (type: "STRING", address: 1)})})"#;
    let mut found = findings(text);
    found.sort_by_key(|place| {
        place[6..].split(':').map(|n| n.parse().unwrap()).collect::<Vec<u32>>()
    });
    #[rustfmt::skip]
    assert_eq!(found, [
        "E0152 2:1", "E0101 3:9", "E0155 5:1", "E0155 6:41", "E0155 7:11", "E0155 8:8", "E0132 9:10",
        "E0152 10:11", "E0155 11:15", "E0155 12:24", "E0155 13:8", "E0155 14:46",
    ]);
}

#[test]
fn several_devices_each_have_their_own_keys() {
    let text = r#"(format: 1, devices: {"A": (strict: true), "B": ()})"#;
    let project = Folder::with(&[("project.ron", text)]).project("");
    let devices: Vec<_> =
        project.devices.iter().map(|own| (own.name.as_str(), own.strict)).collect();
    assert_eq!(devices, [("A", true), ("B", false)]);
    assert_eq!(findings(&text.replace("1,", "1, io: {},")), ["E0155 1:13"]);
    assert_eq!(findings("(format: 1, devices: {})"), ["E0155 1:22"]);
}

#[test]
fn types_come_from_the_named_folders_or_else_the_projects() {
    let folder =
        Folder::with(&[("a/A.st", "ADAPTER A END_ADAPTER"), ("b/B.fb", "ADAPTER B END_ADAPTER")]);
    for (project, count) in
        [("(format: 1)", 2), (r#"(format: 1, types: ["b"])"#, 1), ("(format: 1, types: [])", 0)]
    {
        folder.write("project.ron", project);
        assert_eq!(folder.project("").types.len(), count, "{project}");
    }
}

#[test]
fn a_boot_file_is_a_project_unless_its_folder_has_two() {
    let boot = r#";<Request ID="1" Action="CREATE"><FB Name="RES" Type="EMB_RES" /></Request>"#;
    let folder = Folder::with(&[
        ("a.fboot", boot),
        ("A.st", "ADAPTER A END_ADAPTER"),
        ("far/B.st", "ADAPTER B END_ADAPTER"),
    ]);
    let project = folder.project("");
    assert_eq!((project.devices[0].boot.len(), project.types.len()), (1, 1));
    folder.write("b.fboot", boot);
    for (path, expected) in
        [("", "E0104 1:1"), ("A.st", "E0104 1:1"), ("far", "E0104 1:1"), ("gone.sys", "E0101 1:1")]
    {
        assert_eq!(places(&folder.load(path).1), [expected], "{path}");
    }
}
