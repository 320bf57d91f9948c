//! Containers on real threads. These tests assert counts and policies, never speeds.

use bumpless_model::report::Management;
use bumpless_tests::{Bench, Boot, Folder, Runtime, eventually};

const SLOW: &str = "FUNCTION_BLOCK Slow EVENT_INPUT REQ; END_EVENT VAR i : DINT; X : LREAL := 2.0; END_VAR
    ALGORITHM REQ FOR i := 1 TO 5000000 DO X := SQRT(X + 1.0); END_FOR; END_ALGORITHM END_FUNCTION_BLOCK";

/// A container in which a clock drives one event input of the block `Work`.
fn cyclic(name: &str, (period, budget): (&str, &str), work: &str, input: &str) -> String {
    format!(
        r#""{name}": (timing: (period: "{period}", budget: "{budget}"),
        blocks: {{"Clock": ("E_CYCLE", {{"DT": "{period}"}}), "Work": "{work}"}},
        connections: ["START.COLD -> Clock.START", "Clock.EO -> Work.{input}"])"#
    )
}

fn project(settings: &str, containers: &[String]) -> String {
    format!("Project(format: 1, {settings} containers: {{{}}})", containers.join(", "))
}

/// Each thread's name and policy number, from the kernel.
fn policies(runtime: &Runtime) -> Vec<(String, u32)> {
    let tasks = std::fs::read_dir(format!("/proc/{}/task", runtime.pid())).unwrap();
    let stats =
        tasks.filter_map(|task| std::fs::read_to_string(task.ok()?.path().join("stat")).ok());
    let parse = |stat: String| {
        let (name, rest) = stat.split_once('(').unwrap().1.rsplit_once(") ").unwrap();
        (name.to_owned(), rest.split(' ').nth(38).unwrap().parse().unwrap())
    };
    stats.map(parse).collect()
}

#[test]
fn only_timed_containers_get_a_real_time_policy_and_the_log_tells_which() {
    let containers = [cyclic("Fast", ("T#5ms", "T#200us"), "E_CTU", "CU"), r#""Idle": ()"#.into()];
    let folder = Folder::with(&[("project.ron", &project("", &containers))]);
    let runtime = folder.start(&[".", "--opcua", "127.0.0.1:0", "--no-auth"]);
    let told = runtime.logged("Fast is running with 3 blocks, under ");
    for (name, policy) in policies(&runtime) {
        let expected = match told.split(' ').next().unwrap() {
            "SCHED_DEADLINE" if name == "Fast" => 6,
            "SCHED_FIFO" if name == "Fast" => 1,
            _ => 0,
        };
        assert_eq!(policy, expected, "thread {name}");
    }
    assert_eq!(runtime.log().contains("W0508"), !told.starts_with("SCHED_DEADLINE"));
}

#[test]
fn without_privileges_there_is_a_warning_and_in_strict_mode_an_error() {
    let is_root = rustix::process::geteuid().is_root();
    let without_capability: &[&str] = if is_root {
        &["setpriv", "--bounding-set=-sys_nice", "--inh-caps=-sys_nice"]
    } else {
        &[]
    };
    let wrapper = [without_capability, &["prlimit", "--rtprio=0"]].concat();
    let containers = [cyclic("Fast", ("T#5ms", "T#200us"), "E_CTU", "CU")];
    let folder = Folder::with(&[
        ("lax/project.ron", &project("", &containers)),
        ("strict/project.ron", &project("strict: true,", &containers)),
    ]);
    let run = |name| folder.spawn(&wrapper, &["run", name, "--for", "0s"]).finish();
    run("lax").expect(0, &["W0508", "not permitted", "ordinary thread", "under SCHED_OTHER"]);
    assert!(!run("strict").expect(1, &["E0508", "CAP_SYS_NICE"]).stderr.contains("ready"));
}

#[test]
fn where_deadline_scheduling_is_refused_shorter_deadlines_get_higher_priorities() {
    // The kernel takes no period of more than about four seconds.
    let containers = [("A", "T#20s"), ("B", "T#10s")]
        .map(|(name, period)| cyclic(name, (period, "T#1ms"), "E_CTU", "CU"));
    let bench = Bench::live(&[("project.ron", &project("", &containers))]);
    let [longer, shorter] = ["A", "B"].map(|name| bench.status(name));
    assert_eq!(longer.requested_policy, "SCHED_DEADLINE (T#1ms in every T#20s)");
    let priority = |policy: &str| {
        policy.strip_prefix("SCHED_FIFO (priority ")?.strip_suffix(')')?.parse::<u32>().ok()
    };
    match (priority(&longer.actual_policy), priority(&shorter.actual_policy)) {
        (Some(longer), Some(shorter)) => assert!(longer < shorter),
        _ => assert_eq!([longer.actual_policy, shorter.actual_policy], ["SCHED_OTHER"; 2]),
    }
}

/// What `/proc` says of the thread with a name.
fn thread_status(runtime: &Runtime, name: &str, key: &str) -> String {
    let tasks = std::fs::read_dir(format!("/proc/{}/task", runtime.pid())).unwrap().flatten();
    let mut all = tasks.filter_map(|task| std::fs::read_to_string(task.path().join("status")).ok());
    let status = all.find(|own| own.starts_with(&format!("Name:\t{name}\n"))).unwrap();
    status.lines().find_map(|line| line.strip_prefix(key)).unwrap().trim().to_owned()
}

#[test]
fn a_container_keeps_to_its_processor_and_one_that_is_not_there_is_a_warning() {
    let allowed = rustix::thread::sched_getaffinity(None).unwrap();
    let cpu = (0..rustix::thread::CpuSet::MAX_CPU).rfind(|cpu| allowed.is_set(*cpu)).unwrap();
    let containers = [format!(r#""Pinned": (cpu: {cpu})"#), r#""Astray": (cpu: 1000)"#.into()];
    let folder = Folder::with(&[("project.ron", &project("", &containers))]);
    let runtime = folder.start(&["."]);
    let processors = |name| thread_status(&runtime, name, "Cpus_allowed_list:");
    assert_eq!(processors("Pinned"), cpu.to_string());
    assert_eq!(processors("Astray"), processors("monitor"));
    assert!(runtime.log().contains("container Astray cannot be pinned to processor 1000"));
}

#[test]
fn a_container_whose_spin_covers_its_cycle_never_sleeps() {
    let container = |name: &str, spin: &str| {
        format!(
            r#""{name}": (spin: "{spin}", blocks: {{"Clock": ("E_CYCLE", {{"DT": "T#1ms"}})}},
            connections: ["START.COLD -> Clock.START"])"#
        )
    };
    let containers = [container("Awake", "T#1ms"), container("Asleep", "T#0s")];
    let folder = Folder::with(&[("project.ron", &project("", &containers))]);
    let runtime = folder.start(&["."]);
    let mut client = runtime.client();
    let sleeps =
        |name| thread_status(&runtime, name, "voluntary_ctxt_switches:").parse::<u32>().unwrap();
    let (due, awake, asleep) = (client.read("Awake.Clock.Due"), sleeps("Awake"), sleeps("Asleep"));
    eventually("cycles", || sleeps("Asleep") > asleep + 200);
    eventually("the spinning one's cycles", || client.read("Awake.Clock.Due") != due);
    assert!(sleeps("Awake") < awake + 50);
}

/// E6; `events.rs` has the exact counts.
#[test]
fn an_overloaded_container_counts_its_overruns_and_does_not_hold_up_its_neighbour() {
    let containers = [
        cyclic("Busy", ("T#5ms", "T#1ms"), "Slow", "REQ"),
        cyclic("Well", ("T#20ms", "T#2ms"), "E_CTU", "CU"),
    ];
    let bench = Bench::live(&[("project.ron", &project("", &containers)), ("slow.st", SLOW)]);
    eventually("cycles of both", || {
        bench.status("Well").counters.cycles >= 25 && bench.status("Busy").counters.cycles >= 3
    });
    let (busy, well) = (bench.status("Busy").counters, bench.status("Well").counters);
    assert!(
        busy.missed_cycles > busy.cycles
            && busy.deadline_misses >= busy.cycles - 1
            && busy.lost_events == 0,
        "{busy:?}"
    );
    assert!(well.missed_cycles < well.cycles, "{well:?}");
}

#[test]
fn an_endless_loop_locks_out_neither_a_change_nor_stop() {
    let boot = Boot::new("R")
        .block("Gate", "E_PERMIT", &[("PERMIT", "TRUE")])
        .connect("Gate.EO", "Gate.EI");
    let bench = Bench::live(&[("app.fboot", &boot.start().trigger("Gate.EI").text())]);
    let report =
        bench.apply(&Boot::change("R").block("Seen", "E_SR", &[]).connect("Gate.EO", "Seen.S"));
    assert!(!report.commit.unwrap().between_chains);
    eventually("the loop to go on", || bench.get("R.Seen.Q") == "TRUE");
    bench.apply(&Boot::change("R").command("STOP", ""));
    assert_eq!(bench.get("R.Gate.EI"), bench.get("R.Gate.EI"));
}

#[test]
fn busy_containers_commit_together_between_chains_and_lose_no_event() {
    let containers =
        ["A", "B", "C"].map(|name| cyclic(name, ("T#1ms", "T#100us"), "E_T_FF", "CLK"));
    let bench = Bench::live(&[("project.ron", &project("", &containers))]);
    for round in 0..30 {
        let add = |boot: Boot, name| {
            boot.on(name)
                .block(&format!("N{round}"), "E_T_FF", &[])
                .connect("Work.EO", &format!("N{round}.CLK"))
        };
        bench.apply(&["A", "B", "C"].into_iter().fold(Boot::change(""), add));
        assert!(round % 3 != 0 || bench.device().rollback().accepted);
    }
    for name in ["A", "B", "C"] {
        bench.apply(&Boot::change(name).trigger("Clock.STOP"));
        let count = |pin| bench.get(&format!("{name}.{pin}"));
        eventually("the clock to stop", || {
            count("Clock.Armed") == "FALSE" && count("Clock.EO") == count("Work.EO")
        });
    }
}

/// E1: the log is not flooded with what the queue loses.
#[test]
fn a_flood_of_lost_events_is_one_line_in_the_log() {
    let project = r#"Project(format: 1, containers: {"C": (queue: 1, on_overflow: DropNewest,
        blocks: {"Clock": ("E_CYCLE", {"DT": "T#1ms"}), "A": "E_CTU", "B": "E_CTU"},
        connections: ["START.COLD -> Clock.START", "Clock.EO -> A.CU", "Clock.EO -> B.CU"])})"#;
    let run = Folder::with(&[("project.ron", project)]).run(&["run", ".", "--for", "500ms"]);
    let lines = run.expect(0, &[]).stderr.matches("C.Clock (E_CYCLE): an event was lost").count();
    assert!((1..=2).contains(&lines), "{}", run.stderr);
}
