//! The management protocol and the management blocks, through the binary.

use std::io::Write;

use bumpless_tests::{Boot, Client, Folder, Runtime, eventually};
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::{RngAlgorithm, TestRng, TestRunner};

const DONE: &str = r#"<Response ID="1" />"#;

struct Device {
    client: Client,
    runtime: Runtime,
    _folder: Folder,
}

fn res() -> Boot {
    Boot::change("RES")
}

/// A running resource in which `A.CUO` counts on `B`.
fn counters() -> Device {
    let folder = Folder::with(&[]);
    let runtime = folder.start(&[]);
    let mut client = runtime.client();
    let blocks = Boot::new("RES").block("A", "E_CTU", &[("PV", "2")]).block("B", "E_CTU", &[]);
    client.deploy(&blocks.connect("A.CUO", "B.CU").start());
    Device { client, runtime, _folder: folder }
}

impl Device {
    /// Adds a block to the running resource, and starts it.
    #[track_caller]
    fn add(&mut self, name: &str, type_name: &str, parameters: &[(&str, &str)]) {
        self.client.deploy(&res().block(name, type_name, parameters).manage("START", name));
    }

    /// `ok`, or the reason for the refusal.
    fn outcome(&mut self, commands: Boot) -> String {
        self.client.attempt(&commands).err().unwrap_or_else(|| "ok".into())
    }

    #[track_caller]
    fn ask(&mut self, resource: &str, action: &str, body: &str) -> String {
        self.client.command(resource, action, body).unwrap()
    }

    #[track_caller]
    fn watch(&mut self, action: &str, pin: &str) {
        self.ask("RES", action, &format!(r#"<Watch Source="{pin}" Destination="*" />"#));
    }

    /// The `value` that a poll shows for the first watched port of this name.
    #[track_caller]
    fn watched(&mut self, port: &str) -> String {
        let poll = self.ask("", "READ", "<Watches/>");
        let data = poll.split_once(&format!(r#"<Port name="{port}"><Data value=""#)).expect(&poll);
        data.1.split('"').next().unwrap().to_owned()
    }

    /// Triggers an event of a block, waits for its confirmation, and returns `QO STATUS`.
    #[track_caller]
    fn confirm(&mut self, block: &str, (request, confirmation): (&str, &str)) -> String {
        let output = format!("{block}.{confirmation}");
        self.watch("CREATE", &output);
        let before = self.watched(confirmation);
        self.client.deploy(&res().trigger(&format!("{block}.{request}")));
        eventually(&output, || self.watched(confirmation) != before);
        self.watch("DELETE", &output);
        ["QO", "STATUS"].map(|pin| self.client.read(&format!("RES.{block}.{pin}"))).join(" ")
    }

    /// Runs one reconfiguration block on `RES`. Its inputs are given as `PIN=text PIN=text`.
    #[track_caller]
    fn reconfigure(&mut self, type_name: &str, inputs: &str) -> String {
        let given: Vec<_> = inputs.split(' ').filter_map(|input| input.split_once('=')).collect();
        self.add("Step", type_name, &[&[("QI", "TRUE"), ("DST", "RES")], &given[..]].concat());
        let outcome = self.confirm("Step", REQ);
        self.client.deploy(&res().manage("STOP", "Step").manage("DELETE", "Step"));
        outcome
    }

    fn connections(&mut self) -> String {
        self.ask("RES", "QUERY", r#"<Connection Source="*" Destination="*"/>"#)
    }
}

const REQ: (&str, &str) = ("REQ", "CNF");
const INIT: (&str, &str) = ("INIT", "INITO");

#[test]
fn queries_list_resources_blocks_connections_and_types() {
    let mut device = counters();
    let (all, inside) =
        (r#"<FB Name="*" Type="*"/>"#, |list| format!(r#"<Response ID="1">{list}</Response>"#));
    assert_eq!(
        device.ask("", "QUERY", all),
        inside(r#"<FBList><FB name="RES" type="EMB_RES"/></FBList>"#)
    );
    assert!(
        device
            .ask("RES", "QUERY", all)
            .contains(r#"<FB name="A" type="E_CTU"/><FB name="B" type="E_CTU"/>"#)
    );
    let connection =
        r#"<EndpointList><Connection Source="A.CUO" Destination="B.CU"/></EndpointList>"#;
    assert_eq!(device.connections(), inside(connection));
    assert!(device.ask("", "QUERY", r#"<FBType Name="*" />"#).contains("E_CTU, "));
    assert!(device.ask("", "QUERY", r#"<AdapterType Name="*" />"#).contains("ATimeOut"));
    let one = device.ask("", "QUERY", r#"<FBType Name="iec61499::events::E_CTU" />"#);
    assert_eq!(one, inside(r#"<FBType Name="iec61499::events::E_CTU#"/>"#));
    assert_eq!(device.ask("", "QUERY", r#"<FBType Name="E_CTU#v2:SHA3-512:x" />"#), DONE);
    let unknown = device.client.command("", "QUERY", r#"<FBType Name="NONE" />"#);
    assert_eq!(unknown.unwrap_err(), "UNSUPPORTED_TYPE");
}

#[test]
fn a_second_deployment_replaces_the_first_as_the_ide_does_it() {
    let mut device = counters();
    let old = Boot::change("").manage("KILL", "RES").manage("DELETE", "RES");
    let new = (old.block("RES", "iec61499::system::EMB_RES", &[]).on("RES"))
        .block("App.Sub.Count", "iec61499::events::E_CTU#v2:SHA3-512:x", &[("PV", "UINT#1")])
        .connect("START.COLD", "App.Sub.Count.CU");
    device.client.deploy(&new.start());
    device.client.await_value("RES.App.Sub.Count.Q", "TRUE");
    assert_eq!(device.outcome(res().trigger("A.CU")), "NO_SUCH_OBJECT");
    assert_eq!(device.outcome(Boot::change("").start()), "INVALID_STATE");
}

#[test]
fn blocks_and_resources_follow_the_table_of_states() {
    let mut device = counters();
    let ways = [
        ("", "START DELETE"),
        ("START", "STOP KILL"),
        ("START STOP", "START RESET DELETE"),
        ("START KILL", "RESET DELETE"),
        ("START KILL RESET", "START DELETE"),
    ];
    for (parent, type_name) in [("RES", "E_SR"), ("", "EMB_RES")] {
        for (number, (way, allowed)) in ways.iter().enumerate() {
            for action in ["START", "STOP", "KILL", "RESET", "DELETE"] {
                let name = format!("X{number}{action}");
                let created = Boot::change(parent).block(&name, type_name, &[]);
                device.client.deploy(
                    &way.split_whitespace().fold(created, |boot, step| boot.manage(step, &name)),
                );
                let expected = if allowed.contains(action) { "ok" } else { "INVALID_STATE" };
                let outcome = device.outcome(Boot::change(parent).manage(action, &name));
                assert_eq!(outcome, expected, "{action} of {type_name} after `{way}`");
            }
        }
    }
}

#[test]
fn only_a_running_block_takes_events_and_a_reset_keeps_its_parameters() {
    let mut device = counters();
    device.client.deploy(
        &res().block("Idle", "E_CTU", &[]).connect("A.CUO", "Idle.CU").connect("A.RO", "B.R"),
    );
    device.client.deploy(&res().trigger("A.CU"));
    device.client.await_value("RES.B.CV", "1");
    device.client.deploy(&res().manage("STOP", "B").manage("START", "Idle").trigger("A.CU"));
    device.client.await_value("RES.Idle.CV", "1");
    assert_eq!([device.client.read("RES.A.CV"), device.client.read("RES.B.CV")], ["2", "1"]);
    device.client.deploy(&res().command("STOP", "").command("RESET", ""));
    assert_eq!([device.client.read("RES.A.CV"), device.client.read("RES.A.PV")], ["0", "2"]);
}

#[test]
fn written_values_read_back() {
    let mut device = counters();
    for (number, (kind, literal, read)) in [
        ("DINT", "16#7FFF_FFFF", "2147483647"),
        ("BOOL", "1", "TRUE"),
        ("TIME", "T#1.5s", "T#1s500ms"),
        ("LREAL", "-2.5E3", "-2500.0"),
        ("STRING", "'<a b=\"c\"> & $'d$''", "<a b=\"c\"> & 'd'"),
        ("WSTRING", "\"Füll\"", "F&#252;ll"),
        ("WSTRING", "127.0.0.1:1", "127.0.0.1:1"),
    ]
    .into_iter()
    .enumerate()
    {
        device.add(&format!("V{number}"), &format!("{kind}2{kind}"), &[("IN", literal)]);
        assert_eq!(device.client.read(&format!("RES.V{number}.IN")), read);
    }
    let bare = r#"<Request ID="1,234" Action="WRITE"><Connection Source="&apos;R&D&apos;" Destination="V4.IN" /></Request>"#;
    assert_eq!(device.client.send("RES", bare), r#"<Response ID="1,234" />"#);
    assert_eq!(device.client.read("RES.V4.IN"), "R&D");
    assert_eq!(device.client.read("RES.A.!ECC"), "0");
}

#[test]
fn watches_show_values_and_counts_and_outlive_their_connection() {
    let mut device = counters();
    assert_eq!(device.ask("", "READ", "<Watches/>"), DONE);
    ["B.CV", "A.CUO", "B.CV"].iter().for_each(|pin| device.watch("CREATE", pin));
    device.client = device.runtime.client();
    device.client.deploy(&res().trigger("A.CU").trigger("A.CU").trigger("A.CUO"));
    eventually("three counts", || device.watched("CV") == "3");
    assert_eq!(device.watched("CUO"), "3");
    device.client.deploy(&res().write("A.CUO", "$er"));
    assert_eq!(device.watched("CUO"), "0");

    device.watch("DELETE", "A.CUO");
    let expected = concat!(
        r#"<Response ID="1"><Watches><Resource name="RES"><FB name="B"><Port name="CV">"#,
        r#"<Data value="3" forced="false"/></Port></FB></Resource></Watches></Response>"#
    );
    assert_eq!(device.ask("RES", "READ", "<Watches/>"), expected);
}

#[test]
fn a_force_wins_until_it_is_cleared() {
    let mut device = counters();
    let clear = |pin| format!(r#"<Connection Source="*" Destination="{pin}" force="false" />"#);
    let count = |device: &mut Device, expected| {
        device.client.deploy(&res().trigger("A.CU"));
        device.client.await_value("RES.B.CV", expected);
        device.client.read("RES.B.PV")
    };
    device.client.deploy(&res().connect("A.CV", "B.PV").force("B.PV", "50"));
    device.watch("CREATE", "B.PV");
    assert_eq!(count(&mut device, "1"), "50");
    assert!(device.ask("", "READ", "<Watches/>").contains(r#"value="50" forced="true""#));

    device.ask("RES", "WRITE", &clear("B.PV"));
    assert!(device.ask("", "READ", "<Watches/>").contains(r#"value="50" forced="false""#));
    assert_eq!(count(&mut device, "2"), "2");

    device.client.deploy(&res().force("A.CV", "40"));
    assert_eq!(count(&mut device, "3"), "40");
    device.ask("RES", "WRITE", &clear("A.CV"));
    assert_eq!(count(&mut device, "4"), "41");
}

#[test]
fn each_mistake_has_its_reason_and_changes_nothing() {
    let mut device = counters();
    device.add("Delay", "E_DELAY", &[]);
    device.client.deploy(&res().connect("A.CV", "B.PV"));
    let before = device.connections();
    for (commands, reason) in [
        (res().block("X", "NO_SUCH_TYPE", &[]), "UNSUPPORTED_TYPE"),
        (res().block("A", "E_SR", &[]), "INVALID_STATE"),
        (Boot::change("OTHER").block("X", "E_SR", &[]), "INVALID_DST"),
        (Boot::change("").manage("KILL", "OTHER"), "NO_SUCH_OBJECT"),
        (res().manage("KILL", "X"), "NO_SUCH_OBJECT"),
        (res().connect("A.CUO", "B.NONE"), "NO_SUCH_OBJECT"),
        (res().connect("A.CUO", "B.CU"), "INVALID_STATE"),
        (res().connect("B.CV", "B.PV"), "INVALID_STATE"),
        (res().connect("A.CV", "Delay.DT"), "INVALID_OPERATION"),
        (res().disconnect("A.RO", "B.R"), "NO_SUCH_OBJECT"),
        (res().write("A.PV", "12abc"), "BAD_PARAMS"),
        (res().force("A.PV", "T#1s"), "BAD_PARAMS"),
        (res().write("A.NONE", "1"), "NO_SUCH_OBJECT"),
        (res().command("CREATE", r#"<Watch Source="X.Q" Destination="*"/>"#), "NO_SUCH_OBJECT"),
        (res().command("JUMP", ""), "UNSUPPORTED_CMD"),
        (res().command("CREATE", r#"<FB Name="X"/>"#), "INVALID_OBJECT"),
        (Boot::change("").command("KILL", "<FB"), "INVALID_OBJECT"),
    ] {
        assert_eq!(device.outcome(commands.clone()), reason, "{}", commands.text());
    }
    assert_eq!(device.client.send("", "hello"), r#"<Response ID="" Reason="UNSUPPORTED_CMD" />"#);
    assert!(device.runtime.logged("refused with UNSUPPORTED_TYPE").contains("NO_SUCH_TYPE"));
    assert_eq!((device.connections(), device.client.read("RES.A.PV")), (before, "2".into()));
}

#[test]
fn every_damaged_request_is_answered() {
    let mut device = counters();
    let sound = (res().block("X", "F_ADD", &[("IN1", "INT#1")]).connect("A.CV", "X.IN2"))
        .force("B.PV", "3")
        .trigger("A.CU")
        .command("READ", r#"<Connection Source="A.CV" Destination="*" />"#)
        .manage("DELETE", "X");
    let requests: Vec<_> = sound.requests.into_iter().map(|(_, xml)| xml).collect();
    let damage = (
        prop::sample::select(requests),
        any::<prop::sample::Index>(),
        0..4usize,
        r#"[<>&"'.#\[\]($*ä0 ]{0,3}"#,
    );
    let random = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
    let mut runner = TestRunner::new_with_rng(ProptestConfig::default(), random);
    for _ in 0..2000 {
        let (mut xml, at, length, text) = damage.new_tree(&mut runner).unwrap().current();
        let at = at.index(xml.len() - length);
        xml.replace_range(at..at + length, &text);
        assert!(device.client.send("RES", &xml).starts_with("<Response ID="), "{xml}");
    }
    device.client.stream.write_all(b"\x50\x00\x03RE").unwrap();
    assert_eq!(device.runtime.client().read("RES.A.PV"), "2");
    device.runtime.terminate().expect(0, &["stopped"]);
}

#[test]
fn a_list_too_long_for_a_response_is_refused() {
    let mut device = counters();
    let name = |number| format!("{}{number}", "N".repeat(200));
    device
        .client
        .deploy(&(0..400).fold(Boot::new("BIG"), |boot, n| boot.block(&name(n), "E_SR", &[])));
    let listed = device.client.command("BIG", "QUERY", r#"<FB Name="*" Type="*"/>"#);
    assert_eq!(listed.unwrap_err(), "OVERFLOW");
}

#[test]
fn kill_of_the_device_is_answered_and_ends_the_process() {
    let mut device = counters();
    let _idle = device.runtime.client();
    assert_eq!(device.ask("", "KILL", ""), DONE);
    device.runtime.finish().expect(0, &["KILL"]);
}

#[test]
fn the_manager_block_offers_every_service() {
    let mut device = counters();
    device.add("M", "MANAGER", &[("QI", "TRUE"), ("DST", "'RES'")]);
    assert_eq!(device.confirm("M", INIT), "TRUE 0");
    let (block, read) = (r#"<FB Name="C" Type="E_CTU"/>"#, r#"<Connection Source="C.PV"/>"#);
    for (command, object, outcome, result) in [
        (0, block, "TRUE 0", ""),
        (0, block, "FALSE 10", ""),
        (2, block, "TRUE 0", ""),
        (5, r#"<Connection Source="9" Destination="C.PV"/>"#, "TRUE 0", ""),
        (4, read, "TRUE 0", r#"<Connection Source="C.PV" Destination="9" />"#),
        (3, block, "TRUE 0", ""),
        (8, block, "TRUE 0", ""),
        (2, block, "TRUE 0", ""),
        (6, block, "TRUE 0", ""),
        (1, block, "TRUE 0", ""),
        (7, r#"<FBType Name="E_SR"/>"#, "TRUE 0", r#"<FBType Name="E_SR#"/>"#),
        (4, read, "FALSE 7", ""),
        (0, "<FB", "FALSE 8", ""),
        (9, block, "FALSE 5", ""),
    ] {
        let inputs =
            res().write("M.CMD", &command.to_string()).write("M.OBJECT", &format!("'{object}'"));
        device.client.deploy(&inputs);
        let found = (device.confirm("M", REQ), device.client.read("RES.M.RESULT"));
        assert_eq!(found, (outcome.into(), result.into()), "{command} {object}");
    }
    device.client.deploy(&res().write("M.QI", "FALSE"));
    assert_eq!([device.confirm("M", REQ), device.confirm("M", INIT)], ["FALSE 4", "FALSE 2"]);
}

#[test]
fn reconfiguration_blocks_build_use_and_remove_a_block() {
    let mut device = counters();
    let ends = "SRC_FB=A SRC_FB_OUT=CUO DST_FB=Sub.C DST_FB_IN=CU";
    for (type_name, inputs) in [
        ("ST_CREATE_FB", "FB_NAME=Sub.C FB_TYPE=E_CTU"),
        ("ST_SET_PARM", r#"ELEM_NAME=Sub.C ELEM_DATA_IN=PV PARM_VAL="UINT#1""#),
        ("ST_CREATE_CONN", ends),
        ("EC_START_ELEM", "ELEM_NAME=Sub.C"),
        ("EC_SET_EVT", "FB_NAME=A FB_EVENT_IO=CU"),
    ] {
        assert_eq!(device.reconfigure(type_name, inputs), "TRUE RDY", "{type_name}");
    }
    device.client.await_value("RES.Sub.C.CV", "1");
    assert_eq!(device.client.read("RES.Sub.C.PV"), "1");
    for (type_name, inputs, outcome) in [
        ("ST_DEL_CONN", ends, "TRUE RDY"),
        ("ST_DEL_FB", "FB_NAME=Sub.C", "FALSE INVALID_STATE"),
        ("EC_STOP_ELEM", "ELEM_NAME=Sub.C QI=FALSE", "FALSE Not Ready"),
        ("EC_STOP_ELEM", "ELEM_NAME=Sub.C", "TRUE RDY"),
        ("ST_DEL_FB", "FB_NAME=Sub.C", "TRUE RDY"),
        ("EC_KILL_ELEM", "ELEM_NAME=B", "TRUE RDY"),
        ("EC_START_ELEM", "ELEM_NAME=B", "FALSE INVALID_STATE"),
        ("EC_KILL_ELEM", r#"DST="""#, "FALSE NO_SUCH_OBJECT"),
        ("ST_CREATE_FB", "FB_NAME=X FB_TYPE=E_SR DST=OTHER", "FALSE INVALID_DST"),
    ] {
        assert_eq!(device.reconfigure(type_name, inputs), outcome, "{type_name} {inputs}");
    }
    assert_eq!(device.outcome(res().trigger("Sub.C.CU")), "NO_SUCH_OBJECT");
}

#[test]
fn a_connection_is_replaced_whole_or_not_at_all() {
    let mut device = counters();
    let before = device.connections();
    let inputs = "OLD_SRC_FB=A OLD_SRC_FB_OUT=CUO OLD_DST_FB=B OLD_DST_FB_IN=CU \
                  NEW_SRC_FB=A NEW_SRC_FB_OUT=RO NEW_DST_FB=B NEW_DST_FB_IN=";
    assert_eq!(
        device.reconfigure("ST_REC_CONN", &format!("{inputs}NONE")),
        "FALSE INVALID_OPERATION"
    );
    assert_eq!(device.connections(), before);
    assert_eq!(device.reconfigure("ST_REC_CONN", &format!("{inputs}CU")), "TRUE RDY");
    assert_eq!(device.connections(), before.replace("A.CUO", "A.RO"));
}

#[test]
fn dev_mgr_opens_and_closes_a_second_server() {
    let mut device = counters();
    let taken = device.runtime.logged("management protocol on ");
    device.add("Mgr", "DEV_MGR", &[("QI", "TRUE"), ("ID", &taken)]);
    assert_eq!(device.confirm("Mgr", INIT), "FALSE INVALID_ID");
    device.client.deploy(&res().write("Mgr.ID", "\"fbdk[].ip[127.0.0.1:0]\""));
    assert_eq!(device.confirm("Mgr", INIT), "TRUE OK");

    let log = device.runtime.log();
    let address = log.rsplit("management protocol on ").next().unwrap().lines().next().unwrap();
    assert_ne!(address, taken);
    let mut second = Client::connect(address);
    assert_eq!(second.read("RES.A.PV"), "2");
    device.client.deploy(&res().write("Mgr.QI", "FALSE"));
    assert_eq!(device.confirm("Mgr", INIT), "FALSE TERMINATED");
    assert_eq!(std::io::Read::read(&mut second.stream, &mut [0]).unwrap(), 0);
}
