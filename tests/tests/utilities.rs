//! The utility service blocks, live and simulated.

use bumpless_tests::{Bench, Boot, Folder};

/// Logs and writes the counts 1 to 3, judges `check`, and ends the device.
fn reporting(file: &str, check: &str) -> Folder {
    let boot = (Boot::new("RES").block("Count", "E_CTU", &[("PV", "3")]))
        .block("Say", "OUT_ANY_CONSOLE", &[("QI", "TRUE"), ("LABEL", "'a$Nb'")])
        .block(
            "File",
            "CSV_WRITER_2",
            &[("QI", "TRUE"), ("FILE_NAME", file), ("SD_2", "STRING#'x;y'")],
        )
        .block("More", "E_SWITCH", &[])
        .block("Judge", "TEST_CONDITION", &[("check", check)])
        .block("End", "STEST_END", &[]);
    let links = "START.COLD File.INIT, File.INITO Count.CU, Count.CUO Say.REQ, Count.CV Say.IN, \
                 Say.CNF File.REQ, Count.CV File.SD_1, File.CNF More.EI, Count.Q More.G, \
                 More.EO0 Count.CU, More.EO1 Judge.REQ, Judge.CNF End.REQ";
    let ends = links.split(", ").filter_map(|link| link.split_once(' '));
    let boot = ends.fold(boot, |boot, (source, destination)| boot.connect(source, destination));
    Folder::with(&[("app.fboot", &boot.start().text())])
}

#[test]
fn output_is_complete_and_in_order_when_the_application_ends_the_device() {
    let folder = reporting("'out.csv'", "TRUE");
    let finished = folder.run(&["run", "app.fboot"]);
    finished.expect(0, &["[TEST_CONDITION_PASSED] RES.Judge"]);
    let said: Vec<_> =
        finished.stderr.lines().filter_map(|line| line.split("RES.Say: ").nth(1)).collect();
    assert_eq!(said, ["a$Nb = 1", "a$Nb = 2", "a$Nb = 3"]);
    let rows = std::fs::read_to_string(folder.path().join("out.csv")).unwrap();
    assert_eq!(rows, "1; 'x$3By'; \n2; 'x$3By'; \n3; 'x$3By'; \n");
}

#[test]
fn a_failed_condition_and_a_file_that_cannot_be_written_are_reported() {
    let finished = reporting("'no/folder.csv'", "FALSE").run(&["run", "app.fboot"]);
    finished.expect(1, &["[TEST_CONDITION_FAILED] RES.Judge", "`no/folder.csv`: No such file"]);
}

#[test]
fn a_simulation_confirms_rows_and_writes_no_file() {
    let folder = reporting("'out.csv'", "TRUE");
    let result = folder.run(&["sim", "app.fboot", "--json"]).json();
    assert_eq!(result["events"]["RES.File.CNF"], 3);
    assert_eq!(result["values"]["RES.File.STATUS"], "'OK'");
    assert!(!folder.path().join("out.csv").exists());
}

#[test]
fn requests_past_the_bound_are_confirmed_with_overflow_and_none_is_lost() {
    let boot = (Boot::new("RES").block("Count", "E_CTU", &[("PV", "3000")]).block(
        "More",
        "E_SWITCH",
        &[],
    ))
    .block("M", "MANAGER", &[])
    .connect("START.COLD", "Count.CU")
    .connect("Count.CUO", "More.EI")
    .connect("Count.Q", "More.G")
    .connect("More.EO0", "Count.CU")
    .connect("Count.CUO", "M.REQ");
    let bench = Bench::boot(&boot.start(), "");
    assert_eq!(bench.settle().get("RES.M.CNF"), "3000");
    assert!(bench.status("RES").counters.notices > 0);
}

#[test]
fn a_block_knows_its_place() {
    let boot = Boot::new("RES").block("App.Sub.Me", "GetInstancePathAndName", &[("Sep", "':'")]);
    let bench = Bench::boot(&boot.connect("START.COLD", "App.Sub.Me.REQ").start(), "");
    let found = ["Path", "Name"].map(|pin| bench.settle().get(&format!("RES.App.Sub.Me.{pin}")));
    assert_eq!(found, ["'App:Sub'", "'Me'"]);
    let whole = Boot::change("RES").block("App.X", "GetInstancePath", &[]);
    bench.apply(&whole.trigger("App.X.REQ"));
    assert_eq!(bench.settle().get("RES.App.X.Path"), "'App/X'");
}

#[test]
fn members_are_set_and_read_by_name() {
    let types = "TYPE Axis : STRUCT on : BOOL; speeds : ARRAY[1..2] OF INT; END_STRUCT; END_TYPE";
    let boot = (Boot::new("RES").block("Source", "STRUCT_MUX_1Axis", &[]))
        .block(
            "Set",
            "SET_STRUCT_VALUE",
            &[("member", "'speeds[2]'"), ("element_value", "DINT#300")],
        )
        .block("Get", "GET_STRUCT_VALUE", &[("member", "'speeds[2]'")])
        .block("Sink", "DINT2DINT", &[])
        .connect("Source.OUT", "Set.in_struct")
        .connect("Set.out_struct", "Get.in_struct")
        .connect("Get.output", "Sink.IN")
        .connect("START.COLD", "Set.REQ")
        .connect("Set.CNF", "Get.REQ");
    let bench = Bench::boot(&boot.start(), types);
    let seen = || {
        ["Set.out_struct", "Get.QO", "Get.output"]
            .map(|pin| bench.settle().get(&format!("RES.{pin}")))
    };
    assert_eq!(seen(), ["(on:=FALSE,speeds:=[0,300])", "TRUE", "300"]);

    let mistakes =
        Boot::change("RES").write("Set.element_value", "DINT#70000").write("Get.member", "'none'");
    bench.apply(&mistakes.trigger("Set.REQ"));
    assert_eq!(seen(), ["(on:=FALSE,speeds:=[0,0])", "FALSE", "300"]);
    assert_eq!(bench.status("RES").counters.notices, 2);
}

#[test]
fn a_type_that_lacks_a_pin_of_its_service_is_refused() {
    let odd =
        "FUNCTION_BLOCK Odd {service := 'console'} EVENT_INPUT REQ; END_EVENT END_FUNCTION_BLOCK";
    let boot = Boot::new("RES").block("X", "Odd", &[]).start().text();
    let finished = Folder::with(&[("app.fboot", &boot), ("odd.st", odd)]).run(&[
        "sim",
        "app.fboot",
        "--types",
        ".",
    ]);
    assert!(finished.code != Some(0) && finished.stderr.contains("E0650"), "{finished:?}");
}
