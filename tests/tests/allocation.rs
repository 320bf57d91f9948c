//! No container thread allocates or frees, whatever it is asked to do.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicU64, Ordering};

use bumpless_device::on_container_thread;
use bumpless_model::report::Management;
use bumpless_tests::{Bench, Boot, Folder, eventually};

struct Counting;

static CALLS: AtomicU64 = AtomicU64::new(0);

// SAFETY: every call is passed on as it is. The other methods are made of these two.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.fetch_add(on_container_thread().into(), Ordering::Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        CALLS.fetch_add(on_container_thread().into(), Ordering::Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const TYPES: &str = "FUNCTION_BLOCK Work
    EVENT_INPUT REQ WITH N; BREAK; END_EVENT EVENT_OUTPUT CNF WITH Text; END_EVENT
    VAR_INPUT N : UINT; END_VAR VAR_OUTPUT Text : STRING; END_VAR
    VAR RETAIN Kept : INT; END_VAR VAR Short : STRING[3]; X : LREAL; T : TIME; Table : ARRAY[1..3] OF INT; W : WSTRING; END_VAR
    ALGORITHM REQ
        X := SIN(UINT_TO_LREAL(N)) ** 2.0 + STRING_TO_LREAL('1.5e3');
        T := STRING_TO_TIME(TIME_TO_STRING(T#1ms * N));
        W := STRING_TO_WSTRING(REPLACE(LREAL_TO_STRING(X), 'x', 1, 1));
        Text := CONCAT('n = ', UINT_TO_STRING(N), ' ', WSTRING_TO_STRING(W));
        Short := Text;
    END_ALGORITHM
    ALGORITHM BREAK Table[UINT_TO_DINT(N) + 10] := 1; END_ALGORITHM
END_FUNCTION_BLOCK";

fn project(plant: &str, udp: u16, tcp: u16, log: &str) -> String {
    format!(
        r#"Project(format: 1, probation: (window: "T#1ms", misses: 1000), containers: {{
        "A": (timing: (period: "T#5ms", budget: "T#1ms"), on_fault: Restart, blocks: {{
            "Clock": ("E_CYCLE", {{"DT": "T#5ms"}}), "Count": "E_CTU", "Echo": "STRING2STRING", "Work": "Work", "Wait": ("E_TON", {{"IN": "TRUE", "PT": "T#1ms"}}),
            "In": ("IW", {{"QI": "TRUE", "PARAMS": "'Level'"}}), "Out": ("QW", {{"QI": "TRUE", "PARAMS": "'Pump'"}}),
            "Udp": ("PUBLISH_1", {{"QI": "TRUE", "ID": "127.0.0.1:{udp}"}}), "Loc": ("PUBLISH_1", {{"QI": "TRUE", "ID": "loc[x]"}}),
            "Ask": ("CLIENT_1", {{"QI": "TRUE", "ID": "127.0.0.1:{tcp}"}}), "Show": ("OUT_ANY_CONSOLE", {{"QI": "TRUE"}}),
            "Csv": ("CSV_WRITER_1", {{"QI": "TRUE", "FILE_NAME": "'{log}'"}}),
            "Set": ("ST_SET_PARM", {{"QI": "TRUE", "ELEM_NAME": "Got", "ELEM_DATA_IN": "PV", "PARM_VAL": "\"9\"", "DST": "B"}}),
        }}, connections: [
            "START.COLD -> Clock.START", "START.COLD -> In.INIT", "START.COLD -> Out.INIT", "START.COLD -> Udp.INIT",
            "START.COLD -> Loc.INIT", "START.COLD -> Csv.INIT", "START.COLD -> Set.REQ", "Clock.EO -> Count.CU", "Clock.EO -> In.REQ",
            "Clock.EO -> Wait.REQ", "In.CNF -> Out.REQ", "In.IN -> Out.OUT", "Count.CUO -> Work.REQ", "Count.CV -> Work.N",
            "Work.CNF -> Udp.REQ", "Work.CNF -> Loc.REQ", "Work.CNF -> Ask.REQ", "Work.CNF -> Show.REQ", "Work.CNF -> Csv.REQ",
            "Work.Text -> Udp.SD_1", "Work.Text -> Loc.SD_1", "Work.Text -> Ask.SD_1", "Work.Text -> Show.IN", "Work.Text -> Csv.SD_1",
            "Ask.RD_1 -> Echo.IN",
        ]),
        "B": (queue: 8, on_overflow: DropNewest, blocks: {{
            "Udp": ("SUBSCRIBE_1", {{"QI": "TRUE", "ID": "127.0.0.1:{udp}"}}), "Loc": ("SUBSCRIBE_1", {{"QI": "TRUE", "ID": "loc[x]"}}),
            "Tcp": ("SERVER_1", {{"QI": "TRUE", "ID": "127.0.0.1:{tcp}"}}), "Got": "E_CTU", "Sum": ("F_ADD", {{"IN1": "INT#1"}}),
            "S1": "STRING2STRING", "S2": "STRING2STRING", "S3": "STRING2STRING",
        }}, connections: [
            "START.COLD -> Udp.INIT", "START.COLD -> Loc.INIT", "START.COLD -> Tcp.INIT", "Udp.RD_1 -> S1.IN", "Loc.RD_1 -> S2.IN",
            "Tcp.RD_1 -> S3.IN", "Tcp.RD_1 -> Tcp.SD_1", "Udp.IND -> S1.REQ", "Loc.IND -> S2.REQ", "Tcp.IND -> Tcp.RSP",
        ]),
        }}, agent: (dwell: "T#0s", architectures: {{
            "Odd": (when: "A.Count.CV MOD 8 >= 4 AND B.Got.CV >= 0", add: {{"B.Tick": ("E_CYCLE", {{"DT": "T#1ms"}}),
                "B.Also": ("SUBSCRIBE_0", {{"QI": "TRUE", "ID": "loc[y]"}})}}, set: {{"B.Sum.IN1": "DINT#2", "A.Clock.DT": "T#4ms"}},
                connect: ["B.START.COLD -> B.Tick.START", "B.START.COLD -> B.Also.INIT"]),
        }}), io: {{"Plant": (driver: "modbus-tcp", settings: {{"address": "{plant}", "poll": "T#5ms"}},
            inputs: {{"Level": (type: "WORD", address: "i0")}}, outputs: {{"Pump": (type: "WORD", address: "h0")}})}})"#
    )
}

#[test]
fn container_threads_never_call_the_allocator() {
    let folder = Folder::with(&[]);
    let plant = folder.spawn(&[], &["demo", "--plant", "127.0.0.1:0"]);
    let udp = std::net::UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let tcp = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let log = folder.path().join("log.csv");
    let project = project(&plant.printed("Modbus TCP on "), udp, tcp, log.to_str().unwrap());
    let bench = Bench::live(&[("project.ron", &project), ("types.st", TYPES)]);
    let is_busy = |pin| bench.get(pin).parse::<u32>().unwrap() > 5;

    eventually("the server", || bench.get("B.Tcp.QO") == "TRUE");
    bench.apply(&Boot::change("A").trigger("Ask.INIT"));
    for pin in ["B.Udp.IND", "B.Loc.IND", "B.Tcp.IND", "A.Ask.CNF", "A.In.IN", "A.Csv.CNF"] {
        eventually(pin, || is_busy(pin));
    }
    eventually("the reconfiguration block", || bench.get("B.Got.PV") == "9");
    eventually("switches of mode", || bench.device().status().agent.unwrap().switches > 3);
    let grown = (0..200)
        .fold(Boot::change("B"), |boot, n| boot.block(&format!("N{n}"), "WSTRING2WSTRING", &[]));
    bench.apply(
        &grown
            .write("Sum.IN1", "LINT#1")
            .on("A")
            .block("More", "E_TRAIN", &[])
            .force("Count.PV", "3"),
    );
    bench.apply(&(0..20).fold(Boot::change("B"), |boot, _| boot.trigger("Got.CU")));
    bench.apply(
        &Boot::change("A")
            .disconnect("START.COLD", "Out.INIT")
            .disconnect("In.CNF", "Out.REQ")
            .disconnect("In.IN", "Out.OUT")
            .manage("DELETE", "Out"),
    );
    assert!(bench.device().rollback().accepted && bench.device().rollback().accepted);
    bench.swap(&[
        ("project.ron", &project),
        ("types.st", &TYPES.replace("Kept : INT", "Kept : LINT")),
    ]);
    eventually("the end of the probation", || bench.device().status().probation_ns.is_none());
    bench.apply(&Boot::change("A").trigger("Work.BREAK"));
    eventually("the fault", || bench.status("A").counters.faults == 1);
    assert!(bench.status("A").counters.notices > 0 && bench.status("B").counters.lost_events > 0);
    bench.apply(
        &["STOP", "START", "KILL", "RESET", "START"]
            .into_iter()
            .fold(Boot::change("B"), |boot, action| boot.command(action, "")),
    );
    drop(bench);
    assert_eq!(CALLS.load(Ordering::Relaxed), 0);

    // The count is not zero for want of counting.
    bumpless_device::as_container_thread(|| drop(std::hint::black_box(Box::new(1))));
    assert_eq!(CALLS.load(Ordering::Relaxed), 2);
}
