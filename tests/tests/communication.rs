//! Communication blocks, I/O points and plugins in the running binary.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use bumpless::InProcess;
use bumpless::host::Host;
use bumpless_device::Clock;
use bumpless_model::command::Reading;
use bumpless_model::report::Management;
use bumpless_tests::{Bench, Boot, Client, Folder, PATIENCE, Runtime, eventually};

/// A loopback address that belongs to one test of this process, so that its ports are free.
fn own_address(test: u8) -> String {
    let [.., high, low] = std::process::id().to_be_bytes();
    format!("127.{}.{low}.{test}:21500", high | 1)
}

/// Adds a block that opens at a cold start.
fn linked(boot: Boot, name: &str, type_name: &str, id: &str) -> Boot {
    let boot = boot.block(name, type_name, &[("QI", "TRUE"), ("ID", id)]);
    boot.connect("START.COLD", &format!("{name}.INIT"))
}

fn start(boot: &Boot) -> (Folder, Runtime, Client) {
    let folder = Folder::with(&[("app.fboot", &boot.text())]);
    let runtime = folder.start(&["app.fboot"]);
    let client = runtime.client();
    (folder, runtime, client)
}

#[test]
fn a_datagram_crosses_two_containers_and_comes_back_doubled() {
    let (peer, inbound) = (UdpSocket::bind("127.0.0.1:0").unwrap(), own_address(1));
    peer.set_read_timeout(Some(PATIENCE)).unwrap();
    let boot = linked(Boot::new("Back"), "In", "SUBSCRIBE_1", "loc[speed]");
    let boot = linked(boot, "Out", "PUBLISH_1", &peer.local_addr().unwrap().to_string())
        .block("Typed", "INT2INT", &[])
        .block("Double", "F_MUL", &[("IN2", "INT#2")])
        .connect("In.IND", "Typed.REQ")
        .connect("In.RD_1", "Typed.IN")
        .connect("Typed.CNF", "Double.REQ")
        .connect("Typed.OUT", "Double.IN1")
        .connect("Double.CNF", "Out.REQ")
        .connect("Double.OUT", "Out.SD_1");
    let boot = linked(boot.start().resource("Front"), "In", "SUBSCRIBE_1", &inbound);
    let boot = linked(boot, "Out", "PUBLISH_1", "loc[speed]")
        .block("Typed", "INT2INT", &[])
        .connect("In.IND", "Typed.REQ")
        .connect("In.RD_1", "Typed.IN")
        .connect("Typed.CNF", "Out.REQ")
        .connect("Typed.OUT", "Out.SD_1");
    let (_folder, runtime, mut client) = start(&boot.start());
    client.await_value("Back.In.QO", "TRUE");
    client.await_value("Front.In.QO", "TRUE");
    (0..50).for_each(|value| _ = peer.send_to(&[0x43, 0, value], &inbound).unwrap());
    for value in 0..50 {
        let mut reply = [0; 8];
        let length = peer.recv(&mut reply).unwrap();
        assert_eq!(reply[..length], [0x43, 0, 2 * value]);
    }
    peer.send_to(&[0x41], &inbound).unwrap();
    assert!(runtime.logged("Front.In: ").contains("does not fit the RD pins; it starts [41]"));
    client.await_value("Front.In.QO", "FALSE");
}

/// The block `In` of the container `R` hears an address, and `Out` sends its `RD_1` on to a peer.
fn echo(address: &str, pin_type: &str) -> (Boot, UdpSocket) {
    let peer = UdpSocket::bind("127.0.0.1:0").unwrap();
    peer.set_read_timeout(Some(PATIENCE)).unwrap();
    let boot = linked(Boot::new("R"), "Out", "PUBLISH_1", &peer.local_addr().unwrap().to_string());
    let boot = linked(boot, "In", "SUBSCRIBE_1", address)
        .block("Typed", &format!("{pin_type}2{pin_type}"), &[])
        .connect("In.IND", "Typed.REQ")
        .connect("In.RD_1", "Typed.IN")
        .connect("Typed.CNF", "Out.REQ")
        .connect("Typed.OUT", "Out.SD_1");
    (boot, peer)
}

fn next_datagram(peer: &UdpSocket) -> Vec<u8> {
    let mut datagram = [0; 512];
    let length = peer.recv(&mut datagram).unwrap();
    datagram[..length].to_vec()
}

#[test]
fn a_container_reads_its_own_socket_even_in_an_endless_loop_and_keeps_long_datagrams_in_order() {
    let address = own_address(11);
    let (boot, peer) = echo(&address, "STRING");
    let boot = boot.block("Loop", "E_PERMIT", &[("PERMIT", "TRUE")]).connect("Loop.EO", "Loop.EI");
    let (_folder, runtime, mut client) = start(&boot.start());
    client.await_value("R.In.QO", "TRUE");
    let threads = Path::new("/proc").join(runtime.pid().to_string()).join("task");
    let mut names = threads.read_dir().unwrap().map(|own| own.unwrap().path().join("comm"));
    assert!(names.all(|name| std::fs::read(name).unwrap_or_default() != b"plugin-io\n"));
    let text = |letter: u8, length: u16| {
        [&[0x50], &length.to_be_bytes()[..], &vec![letter; length.into()]].concat()
    };
    let sent = [(b'a', 1), (b'b', 9000), (b'c', 254), (b'd', 1470), (b'e', 1469), (b'f', 0)];
    for _ in ["asleep", "busy"] {
        sent.iter().for_each(|own| _ = peer.send_to(&text(own.0, own.1), &address).unwrap());
        sent.iter().for_each(|own| assert_eq!(next_datagram(&peer), text(own.0, own.1.min(254))));
        client.deploy(&Boot::change("R").trigger("Loop.EI"));
    }
}

#[test]
fn datagrams_outlast_a_change_of_types_but_not_a_stop() {
    let address = own_address(12);
    let (boot, peer) = echo(&address, "INT");
    let (_folder, _runtime, mut client) = start(&boot.start());
    client.await_value("R.In.QO", "TRUE");
    client.deploy(&Boot::change("R").manage("STOP", "In"));
    (0..20).for_each(|_| _ = peer.send_to(&[0x43, 0, 1], &address).unwrap());
    client.deploy(&Boot::change("R").manage("START", "In"));
    peer.send_to(&[0x43, 0, 2], &address).unwrap();
    assert_eq!(next_datagram(&peer), [0x43, 0, 2]);

    let change =
        Boot::change("R").block("Byte", "BYTE2BYTE", &[]).disconnect("In.RD_1", "Typed.IN");
    client.deploy(&change.connect("In.RD_1", "Byte.IN"));
    eventually("a datagram of the new type", || {
        peer.send_to(&[0x51, 9], &address).unwrap();
        client.read("R.In.RD_1").ends_with('9')
    });
}

#[test]
fn every_datagram_of_a_flood_is_delivered_or_counted_as_lost() {
    const SLOW: &str = "FUNCTION_BLOCK Slow EVENT_INPUT REQ; END_EVENT VAR i : DINT; X : LREAL; END_VAR
        ALGORITHM REQ FOR i := 1 TO 50000 DO X := SQRT(X + 1.0); END_FOR; END_ALGORITHM END_FUNCTION_BLOCK";
    let (address, peer) = (own_address(13), UdpSocket::bind("127.0.0.1:0").unwrap());
    let project = format!(
        r#"Project(format: 1, containers: {{"R": (
        blocks: {{"In": ("SUBSCRIBE_0", {{"QI": "TRUE", "ID": "{address}"}}), "Work": "Slow"}},
        connections: ["START.COLD -> In.INIT", "In.IND -> Work.REQ"])}})"#
    );
    let bench = Bench::live(&[("project.ron", &project), ("slow.st", SLOW)]);
    eventually("the subscriber", || bench.get("R.In.QO") == "TRUE");
    let (lost, mut sent) = (|| bench.status("R").counters.notices, 0);
    eventually("a loss", || {
        (0..500).for_each(|_| _ = peer.send_to(&[5], &address).unwrap());
        sent += 500;
        lost() > 0
    });
    eventually("the rest", || bench.get("R.In.IND").parse::<u64>().unwrap() + lost() == sent);
}

#[test]
fn a_server_keeps_its_client_when_its_types_change() {
    let address = own_address(2);
    let boot = linked(Boot::new("R"), "Server", "SERVER_1", &address)
        .write("Server.SD_1", "BYTE#7")
        .block("Flag", "BOOL2BOOL", &[])
        .connect("Server.RD_1", "Flag.IN")
        .connect("Server.IND", "Server.RSP");
    let (_folder, _runtime, mut client) = start(&boot.start());
    client.await_value("R.Server.QO", "TRUE");
    let mut peer = TcpStream::connect(&address).unwrap();
    peer.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut ask = |expected: &[u8]| {
        let mut reply = vec![0; expected.len()];
        peer.write_all(&[0x41]).and_then(|()| peer.read_exact(&mut reply)).unwrap();
        assert_eq!(reply, expected);
    };
    ask(&[0x51, 7]);
    client.deploy(&Boot::change("R").write("Server.SD_1", "WORD#16#0102"));
    ask(&[0x52, 1, 2]);
}

#[test]
fn a_link_that_cannot_open_says_why() {
    let boot = linked(Boot::new("R"), "Ask", "CLIENT_1", &own_address(3));
    let (_folder, runtime, mut client) = start(&boot.start());
    assert!(runtime.logged("R.Ask: ").contains("refused"));
    eventually("the status", || client.read("R.Ask.STATUS").contains("INVALID_ID"));
}

/// Without Unix sockets: the I/O library makes one pair for signals, once, at its first use.
fn threads_and_descriptors(runtime: &Runtime) -> (usize, usize) {
    let process = Path::new("/proc").join(runtime.pid().to_string());
    let unix = std::fs::read_to_string(process.join("net/unix")).unwrap();
    let is_unix = |target: &Path| {
        let inodes = unix.lines().filter_map(|line| line.split_whitespace().nth(6));
        inodes.map(|inode| format!("socket:[{inode}]")).any(|own| target == Path::new(&own))
    };
    let list = |folder| process.join(folder).read_dir().unwrap().flatten();
    let targets = list("fd").filter_map(|descriptor| descriptor.path().read_link().ok());
    (list("task").count(), targets.filter(|target| !is_unix(target)).count())
}

#[test]
fn a_thousand_starts_and_stops_leave_no_thread_or_socket() {
    let address = own_address(4);
    // It accepts nobody, so once its backlog is full, connections stay half open.
    let deaf = TcpListener::bind("127.0.0.1:0").unwrap();
    let deaf = deaf.local_addr().unwrap().to_string();
    let modbus = format!("modbus[{deaf}:1:1:c0:]");
    let blocks = [
        ("Server", "SERVER_0", &address),
        ("Client", "CLIENT_0", &address),
        ("Publisher", "PUBLISH_0", &address),
        ("Waiting", "CLIENT_0", &deaf),
        ("Poller", "CLIENT_0", &modbus),
        ("Subscriber", "SUBSCRIBE_0", &address),
    ];
    let boot =
        blocks.iter().fold(Boot::new("R"), |boot, (name, own, id)| linked(boot, name, own, id));
    let boot =
        boot.connect("Publisher.INITO", "Publisher.REQ").connect("Client.INITO", "Client.REQ");
    let folder = Folder::with(&[]);
    let runtime = folder.start(&[]);
    let mut client = runtime.client();
    client.deploy(&boot);
    let operate = |client: &mut Client, actions: &[&str]| {
        actions.iter().for_each(|action| _ = client.command("R", action, "").unwrap());
    };
    let resources = || threads_and_descriptors(&runtime);

    let at_rest = resources();
    for round in 0..1000 {
        operate(&mut client, &["START"]);
        // Most rounds end while links are opening, and some once they are open.
        if round % 25 == 0 {
            client.await_value("R.Subscriber.QO", "TRUE");
        }
        operate(&mut client, &[if round % 2 == 0 { "STOP" } else { "KILL" }, "RESET"]);
    }
    // What the container waits on its sockets with stays.
    let at_rest = (at_rest.0, at_rest.1 + 3);
    eventually("all to be released", || resources() == at_rest);

    operate(&mut client, &["START"]);
    for name in ["Server", "Client", "Subscriber"] {
        client.await_value(&format!("R.{name}.QO"), "TRUE");
    }
    assert!(resources().1 >= at_rest.1 + 5);
    runtime.terminate().expect(0, &[]);
}

/// `Watch` sees through the plugin what the device is given, and counts its changes.
const PUMP: &str = r#"Project(
    format: 1,
    containers: {
        "Control": (
            blocks: {
                "Pump": ("QW", {"QI": "TRUE", "PARAMS": "'Pump'", "OUT": "100"}),
                "Divide": ("F_DIV", {"IN1": "INT#1", "IN2": "INT#0"}),
            },
            connections: ["START.COLD -> Pump.INIT"],
        ),
        "Watch": (
            blocks: {"Echo": ("IW", {"QI": "TRUE"}), "Changes": "E_CTU"},
            connections: ["START.COLD -> Echo.INIT", "Echo.IND -> Changes.CU"],
        ),
    },
    io: {"Plant": (
        driver: "loopback",
        inputs: {"Echo": (type: "WORD", address: "x")},
        outputs: {"Pump": (type: "WORD", address: "x", safe: "7")},
    )},
)"#;

fn with_plugin(project: &str) -> Folder {
    let folder = Folder::with(&[
        ("project.ron", project),
        ("plugins/loopback.c", include_str!("../../plugins/examples/loopback.c")),
        ("plugins/bumpless_plugin.h", include_str!("../../plugins/sdk/include/bumpless_plugin.h")),
    ]);
    let mut cc = Command::new("cc");
    cc.args(["-shared", "-fPIC", "loopback.c", "-o", "loopback.so"]);
    assert!(cc.current_dir(folder.path().join("plugins")).status().unwrap().success());
    folder
}

#[track_caller]
fn await_pump(client: &mut Client, value: u16) {
    eventually(&format!("the pump at {value}"), || {
        let shown = client.read("Watch.Echo.IN");
        let (radix, digits) =
            shown.rsplit_once('#').map_or((10, &*shown), |(_, digits)| (16, digits));
        u16::from_str_radix(digits, radix) == Ok(value)
    });
}

#[test]
fn an_output_is_safe_after_a_stop_a_kill_a_fault_and_a_deletion() {
    let folder = with_plugin(PUMP);
    let runtime = folder.start(&[".", "--plugins", "plugins"]);
    let (mut client, control) = (runtime.client(), || Boot::change("Control"));
    let restart = || control().command("RESET", "").start();
    let rounds = [
        (control().manage("STOP", "Pump"), control().manage("START", "Pump")),
        (control().command("KILL", ""), restart()),
        (control().trigger("Divide.REQ"), restart()),
        (
            control()
                .manage("STOP", "Pump")
                .disconnect("START.COLD", "Pump.INIT")
                .manage("DELETE", "Pump"),
            control(),
        ),
    ];
    for (ending, recovery) in rounds {
        await_pump(&mut client, 7);
        client.await_value("Control.Pump.QO", "TRUE");
        client.deploy(&control().trigger("Pump.REQ"));
        await_pump(&mut client, 100);
        client.deploy(&ending);
        await_pump(&mut client, 7);
        client.deploy(&recovery);
    }
}

#[test]
fn a_swap_replaces_an_outputs_block_without_a_flicker() {
    let folder = with_plugin(PUMP);
    let plugins = [folder.path().join("plugins")];
    let project = bumpless::project::load(Some(folder.path()), &[], &plugins).unwrap();
    let spec = &project.devices[0];
    let host = Host::new(&project, spec, Clock::Real, Arc::new(InProcess), || ()).unwrap();
    assert!(host.start(&project, spec, Default::default()).accepted);
    let apply = |change: Boot| assert!(host.device.apply(&Bench::commands(&change)).accepted);
    let await_value = |path: &str, bits| {
        let shows = |own: &_| matches!(own, Some(Reading::Data { value, .. }) if value.as_ref().bits() == bits);
        eventually(path, || shows(&host.device.read(&[path])[0]));
    };
    let control = || Boot::change("Control");
    await_value("Watch.Echo.IN", 7);
    apply(control().trigger("Pump.REQ"));
    await_value("Watch.Changes.CV", 2);
    let removal = control().disconnect("START.COLD", "Pump.INIT").manage("DELETE", "Pump");
    apply(removal.block("Next", "QW", &[("QI", "TRUE"), ("PARAMS", "'Pump'"), ("OUT", "200")]));
    apply(control().trigger("Next.REQ"));
    await_value("Watch.Echo.IN", 200);
    await_value("Watch.Changes.CV", 3);
}

#[test]
fn mistakes_in_the_io_are_shown_at_their_lines() {
    let run = |project: &str, plugins: &[&str]| {
        with_plugin(project).run(&[&["run", ".", "--for", "1ms"], plugins].concat())
    };
    let plugins = ["--plugins", "plugins"];
    run(PUMP, &[]).expect(1, &["E0610", "project.ron:17:", "modbus-tcp"]);
    run(&PUMP.replacen(r#""x""#, r#""y""#, 1), &plugins).expect(1, &["E0612", "project.ron:18:"]);
    run(&PUMP.replace("'Pump'", "'Pmup'"), &plugins).expect(1, &["E0620", "project.ron:6:"]);
    run(PUMP, &["--plugins", "absent"]).expect(2, &["E0600", "absent"]);
}

#[test]
fn a_simulation_runs_local_channels_and_confirms_the_rest() {
    let boot = linked(Boot::new("R"), "In", "SUBSCRIBE_0", "loc[tick]");
    let boot =
        linked(linked(boot, "Out", "PUBLISH_0", "loc[tick]"), "Ask", "CLIENT_0", &own_address(5))
            .block("Clock", "E_CYCLE", &[("DT", "T#1s")])
            .connect("Out.INITO", "Clock.START")
            .connect("Clock.EO", "Out.REQ")
            .connect("In.IND", "Ask.REQ");
    let bench = Bench::boot(&boot.start(), "");
    assert_eq!(bench.run_until(3_600_000_000_000).get("R.Ask.CNF"), "3600");
}
