//! What outlasts the process: versions, retained values and the audit log.

use std::fs;
use std::time::{Duration, Instant};

use bumpless_access::Client;
use bumpless_tests::{Bench, Boot, Folder, Runtime, eventually};
use rustix::process::Signal;

/// Keeps `B = -A` between chains. `V` and `Mark.PV` tell the version, from a type and from the network.
fn files(version: u64) -> [(&'static str, String); 2] {
    let project = format!(
        r#"Project(format: 1, retain: (every: "T#10ms"), probation: (window: "T#0s"), containers: {{
        "C": (blocks: {{"Clock": ("E_CYCLE", {{"DT": "T#1ms"}}), "A": ("Counter", {{"Step": "1"}}), "B": ("Counter", {{"Step": "-1"}})}},
            connections: ["Clock.EO -> A.REQ", "A.CNF -> B.REQ"]),
        "D": (blocks: {{"Mark": ("E_CTU", {{"PV": "{version}"}})}}, connections: ["START.COLD -> Mark.CU", "START.WARM -> Mark.R"])}})"#
    );
    let types = format!(
        "FUNCTION_BLOCK Counter EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF; END_EVENT
        VAR_INPUT Step : DINT; V : DINT := {version}; END_VAR VAR RETAIN Total : DINT; END_VAR VAR Runs : DINT; END_VAR
        ALGORITHM REQ Total := Total + Step; Runs := Runs + 1; END_ALGORITHM END_FUNCTION_BLOCK"
    );
    [("p/project.ron", project), ("p/types.st", types)]
}

fn folder() -> Folder {
    let [(project, project_text), (types, types_text)] = files(1);
    Folder::with(&[(project, &project_text), (types, &types_text)])
}

fn bundle(version: u64) -> String {
    let [(project, project_text), (types, types_text)] = files(version);
    Bench::bundle(&[(project, &project_text), (types, &types_text)])
}

fn start(folder: &Folder, more: &[&str]) -> (Runtime, Client) {
    let runtime = folder.start(&[&["p", "--opcua", "127.0.0.1:0", "--no-auth"], more].concat());
    let client = Client::connect(&runtime.opcua_url()).unwrap();
    (runtime, client)
}

fn numbers<const N: usize>(client: &Client, paths: [&str; N]) -> [i64; N] {
    let values: Vec<_> =
        client.read(&paths).unwrap().into_iter().map(|own| own.unwrap().parse().unwrap()).collect();
    values.try_into().unwrap()
}

fn count_to(client: &Client, total: usize) {
    assert!(
        client
            .apply(&(0..total).fold(Boot::change("C"), |boot, _| boot.trigger("A.REQ")).text())
            .unwrap()
            .accepted
    );
    eventually("the count", || numbers(client, ["C.B.Runs"]) == [total as i64]);
}

fn edit(folder: &Folder, file: &str, old: &str, new: &str) {
    let text = fs::read_to_string(folder.path().join(file)).unwrap();
    assert!(text.contains(old));
    folder.write(file, text.replace(old, new));
}

/// C1
#[test]
fn an_acknowledged_change_boots_until_the_projects_files_change() {
    let folder = folder();
    let (runtime, client) = start(&folder, &[]);
    assert!(
        runtime.log().lines().next().unwrap().contains("running the project's files in"),
        "{}",
        runtime.log()
    );
    assert!(client.swap(&bundle(2), None).unwrap().accepted);
    runtime.client().deploy(
        &Boot::change("C").block("Online", "E_CTU", &[("PV", "5")]).on("D").command("STOP", ""),
    );
    runtime.end_with(Signal::KILL);

    let (runtime, client) = start(&folder, &[]);
    assert!(
        runtime.log().lines().next().unwrap().contains("running version 4 from the store"),
        "{}",
        runtime.log()
    );
    assert_eq!(numbers(&client, ["C.A.V", "C.Online.PV", "D.Mark.CU"]), [2, 5, 0]);
    assert!(
        (0..3).all(|_| client.rollback().unwrap().accepted) && !client.rollback().unwrap().accepted
    );
    assert_eq!(numbers(&client, ["C.A.V", "D.Mark.PV"]), [1, 1]);
    let actions: Vec<_> = client.history(99).unwrap().into_iter().map(|own| own.action).collect();
    assert_eq!(
        actions[..7],
        ["start", "swap", "command", "command", "command", "start", "rollback"]
    );
    assert!(client.swap(&bundle(3), None).unwrap().accepted);
    runtime.terminate();

    edit(&folder, "p/types.st", "V : DINT := 1", "V : DINT := 9");
    let (runtime, client) = start(&folder, &[]);
    assert!(
        runtime.log().lines().next().unwrap().contains("differ from those of the stored version 8"),
        "{}",
        runtime.log()
    );
    assert_eq!((numbers(&client, ["C.A.V"]), client.status().unwrap().version), ([9], 9));
}

#[test]
fn what_was_deployed_to_an_empty_device_comes_back() {
    let folder = Folder::with(&[]);
    let boot = Boot::new("R")
        .block("N", "E_CTU", &[])
        .block("T", "WSTRING2WSTRING", &[("IN", "a b")])
        .connect("START.COLD", "N.CU")
        .start();
    folder.start(&[]).client().deploy(&boot);
    let runtime = folder.start(&[]);
    runtime.client().await_value("R.N.CV", "1");
    assert_eq!(runtime.client().read("R.T.IN"), "a b");
    drop(runtime);
    assert_eq!(
        folder.start(&["--fresh"]).client().attempt(&Boot::change("R").trigger("N.CU")),
        Err("INVALID_DST".into())
    );
}

/// R1. Every other kill comes just after the store has begun to write a file.
#[test]
fn a_kill_at_any_moment_leaves_a_whole_version_and_a_whole_snapshot() {
    let (folder, mut seed) = (folder(), 61499u64);
    let mut random = |bound: u64| {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (seed >> 33) % bound
    };
    let (mut acknowledged, mut total, mut unfinished_files, mut unacknowledged) = (1, 0, 0, 0);
    let scratch = folder.path().join(".bumpless/incomplete");
    for round in 0..=200 {
        let (runtime, client) = start(&folder, &[]);
        let [version, same, mark, a, b] =
            numbers(&client, ["C.A.V", "C.B.V", "D.Mark.PV", "C.A.Total", "C.B.Total"]);
        assert!(
            version == same
                && version == mark
                && (acknowledged..=acknowledged + 1).contains(&version),
            "round {round}: {version} {same} {mark} after {acknowledged}"
        );
        assert!(a == -b && a >= total, "round {round}: {a} and {b} after {total}");
        (unacknowledged, total) = (unacknowledged + version - acknowledged, a);
        assert!(client.apply(&Boot::change("C").trigger("Clock.START").text()).unwrap().accepted);
        let began = Instant::now();
        assert!(client.swap(&bundle(version as u64 + 1), None).unwrap().accepted);
        let (swap_time, writes) = (began.elapsed(), 1 + random(6));
        let delay = if round % 2 == 0 {
            swap_time * random(2000) as u32 / 1000
        } else {
            Duration::from_micros(random(300))
        };
        acknowledged = std::thread::scope(|scope| {
            let swaps = scope.spawn(|| {
                (version + 2..)
                    .take_while(|next| {
                        client.swap(&bundle(*next as u64), None).is_ok_and(|own| own.accepted)
                    })
                    .last()
            });
            let end = Instant::now() + 2 * swap_time;
            for wanted in (0..2 * writes - 1).filter(|_| round % 2 == 1).map(|edge| edge % 2 == 0) {
                while scratch.exists() != wanted && Instant::now() < end {}
            }
            std::thread::sleep(delay);
            runtime.end_with(Signal::KILL);
            swaps.join().unwrap().unwrap_or(version + 1)
        });
        unfinished_files += u32::from(scratch.exists());
    }
    println!(
        "{unfinished_files} kills cut a file short; {unacknowledged} came between a commit and its answer"
    );
    assert!(total > 0 && unfinished_files > 0);
}

/// R4
#[test]
fn retained_values_survive_a_restart_and_a_new_layout_but_not_a_cold_start() {
    let folder = folder();
    edit(
        &folder,
        "p/project.ron",
        r#""A.CNF -> B.REQ""#,
        r#""A.CNF -> B.REQ", "START.WARM -> Clock.STOP""#,
    );
    edit(&folder, "p/project.ron", "T#10ms", "T#1h");
    let (runtime, client) = start(&folder, &[]);
    count_to(&client, 100);
    runtime.terminate();
    let (runtime, client) = start(&folder, &[]);
    assert_eq!(
        numbers(&client, ["C.A.Total", "C.A.Runs", "C.START.WARM", "C.START.COLD", "D.START.COLD"]),
        [100, 0, 1, 0, 1]
    );
    runtime.terminate();

    edit(
        &folder,
        "p/types.st",
        "VAR RETAIN Total : DINT;",
        "VAR RETAIN Other : BOOL; Total : USINT;",
    );
    edit(&folder, "p/types.st", "Total + Step", "Total + 1");
    edit(&folder, "p/types.st", "Total", "Sum");
    edit(
        &folder,
        "p/project.ron",
        "format: 1,",
        r#"format: 1, migrate: (variables: {"Counter.Total": "Sum"}),"#,
    );
    let (runtime, client) = start(&folder, &[]);
    assert_eq!(numbers(&client, ["C.A.Sum", "C.B.Sum"]), [100, 0]);
    assert!(runtime.logged("W0518").contains("C.B.Sum (DINT) does not fit"));
    runtime.client().deploy(&Boot::change("C").command("STOP", "").command("RESET", "").start());
    assert_eq!(numbers(&client, ["C.A.Sum", "C.B.Step", "C.START.COLD"]), [0, -1, 1]);
    count_to(&client, 3);
    runtime.terminate();
    assert_eq!(numbers(&start(&folder, &["--cold"]).1, ["C.A.Sum"]), [0]);
}

/// R3
#[test]
fn a_damaged_store_is_found_out_before_anything_runs() {
    let folder = folder();
    let (runtime, client) = start(&folder, &[]);
    count_to(&client, 7);
    runtime.terminate();
    type Damage = fn(&[u8]) -> Vec<u8>;
    let damages: [Damage; 4] = [
        |bytes| bytes[..bytes.len() - 1].to_vec(),
        |bytes| [&bytes[..bytes.len() - 1], &[!bytes[bytes.len() - 1]]].concat(),
        |_| Vec::new(),
        |bytes| String::from_utf8_lossy(bytes).replacen(" 1 ", " 2 ", 1).into_bytes(),
    ];
    for (file, flag) in [("head", "--fresh"), ("version-1", "--fresh"), ("retained-1", "--cold")] {
        let path = folder.path().join(".bumpless").join(file);
        let sound = fs::read(&path).unwrap();
        for damage in damages {
            fs::write(&path, damage(&sound)).unwrap();
            folder.run(&["run", "p", "--for", "0s"]).expect(1, &["E0516", file, flag]);
            assert_eq!(fs::read(&path).unwrap(), damage(&sound));
        }
        fs::write(&path, sound).unwrap();
    }
    assert_eq!(numbers(&start(&folder, &[]).1, ["C.A.Total"]), [7]);

    folder.write(".bumpless/retained-1", "nonsense");
    edit(&folder, "p/project.ron", "retain: (", "retain: (if_damaged: StartCold, ");
    let (runtime, client) = start(&folder, &[]);
    assert!(
        runtime.logged("starting cold: ").contains("is damaged")
            && numbers(&client, ["C.A.Total"]) == [0]
    );
}

/// R2, and the other half of C1. A folder in the place of the store's scratch file makes every write fail.
#[test]
fn a_disk_that_takes_nothing_is_reported_and_control_goes_on() {
    let folder = folder();
    let (runtime, client) = start(&folder, &[]);
    let obstacle = folder.path().join(".bumpless/incomplete");
    eventually("a moment between two writes", || fs::create_dir(&obstacle).is_ok());
    client.apply(&Boot::change("C").trigger("Clock.START").text()).unwrap();
    runtime.logged("retained values are not being kept");
    let report = client.swap(&bundle(2), None).unwrap();
    assert!(report.accepted && &*report.diagnostics[0].code == "W0517", "{report:?}");
    let shown = folder.run(&["status", "--to", &runtime.opcua_url()]).stdout;
    assert!(
        shown.contains("A RESTART WOULD RUN VERSION 1") && shown.contains("STORE: retained values"),
        "{shown}"
    );
    let [before] = numbers(&client, ["C.A.Total"]);
    eventually("more cycles", || numbers(&client, ["C.A.Total"])[0] > before + 20);

    fs::remove_dir(&obstacle).unwrap();
    eventually("the store to catch up", || {
        client.status().unwrap().store
            == bumpless_model::report::StoreStatus { boot_version: Some(2), problems: Vec::new() }
    });
}

#[test]
fn a_full_disk_and_a_read_only_one_do_not_keep_the_stored_version_from_running() {
    let folder = folder();
    assert!(start(&folder, &[]).1.swap(&bundle(2), None).unwrap().accepted);
    let mounts = [
        (
            "mount -t tmpfs -o size=64k tmpfs disk && cp -r .bumpless/* disk && { cat /dev/zero > disk/filler; true; } 2> /dev/null",
            "No space left",
        ),
        ("mount --bind .bumpless disk && mount -o remount,bind,ro disk", "Read-only"),
    ];
    fs::create_dir(folder.path().join("disk")).unwrap();
    for (mount, why) in mounts {
        let script = format!(r#"{mount} && exec "$0" "$@""#);
        let arguments = ["run", "p", "--state", "disk", "--opcua", "127.0.0.1:0", "--no-auth"];
        let runtime = folder
            .spawn(&["unshare", "--map-root-user", "--mount", "sh", "-c", &script], &arguments)
            .ready();
        let client = Client::connect(&runtime.opcua_url()).unwrap();
        assert_eq!(numbers(&client, ["C.A.V"]), [2]);
        assert!(client.swap(&bundle(3), None).unwrap().diagnostics[0].message.contains(why));
        count_to(&client, 3);
        assert_eq!(client.status().unwrap().store.boot_version, Some(2));
    }
}

/// R2
#[test]
fn a_device_without_a_store_says_so() {
    let folder = folder();
    let (_first, _) = start(&folder, &[]);
    let (second, client) = start(&folder, &[]);
    assert!(second.logged("are not being kept: ").contains("in use by another process"));
    assert_eq!(client.status().unwrap().store.problems.len(), 1);
}

/// R5
#[test]
fn after_three_crashes_the_device_comes_up_stopped_and_takes_a_new_application() {
    let folder = folder();
    for _ in 0..3 {
        let runtime = folder.spawn(&["prlimit", "--core=0"], &["run", "p"]).ready();
        assert!(runtime.log().contains("C is running"));
        assert_eq!(runtime.end_with(Signal::SEGV).code, None);
    }
    let (runtime, client) = start(&folder, &[]);
    assert!(
        runtime.log().contains("3 starts in a row have crashed")
            && runtime.log().contains("C is idle"),
        "{}",
        runtime.log()
    );
    assert!(client.swap(&bundle(2), None).unwrap().accepted);
    count_to(&client, 1);
    runtime.end_with(Signal::KILL);
    assert!(start(&folder, &[]).0.log().contains("C is running"));
}

/// R6, against the demo's plant.
#[test]
fn outputs_reach_their_safe_values_on_a_fault_on_stop_and_at_the_end() {
    let folder = Folder::with(&[(
        "types.st",
        "FUNCTION_BLOCK Bad EVENT_INPUT REQ; END_EVENT VAR X : INT; END_VAR ALGORITHM REQ X := 1 / X; END_ALGORITHM END_FUNCTION_BLOCK",
    )]);
    let plant = folder.spawn(&[], &["demo", "--plant", "127.0.0.1:0"]);
    let address = plant.printed("Modbus TCP on ");
    folder.write("project.ron", format!(
        r#"Project(format: 1, containers: {{"C": (blocks: {{"Bad": "Bad", "Out": ("QW", {{"QI": "TRUE", "PARAMS": "'Pump'", "OUT": "9000"}})}},
            connections: ["START.COLD -> Out.INIT", "START.WARM -> Out.INIT", "Out.INITO -> Out.REQ"])}},
        io: {{"Plant": (driver: "modbus-tcp", settings: {{"address": "{address}", "poll": "T#10ms"}}, outputs: {{"Pump": (type: "WORD", address: "h0", safe: "77")}})}})"#
    ));
    let pump = || {
        use std::io::{Read, Write};
        let (mut stream, mut reply) = (std::net::TcpStream::connect(&address).unwrap(), [0; 11]);
        stream
            .write_all(&[0, 1, 0, 0, 0, 6, 1, 3, 0, 0, 0, 1])
            .and_then(|()| stream.read_exact(&mut reply))
            .unwrap();
        u16::from_be_bytes([reply[9], reply[10]])
    };
    let runtime = folder.start(&["."]);
    for stop in [Boot::change("C").trigger("Bad.REQ"), Boot::change("C").command("STOP", "")] {
        eventually("the pump to run", || pump() == 9000);
        runtime.client().deploy(&stop);
        eventually("the safe value", || pump() == 77);
        runtime.client().deploy(&Boot::change("C").start());
    }
    eventually("the pump to run", || pump() == 9000);
    runtime.terminate().expect(0, &[]);
    assert_eq!(pump(), 77);
}
