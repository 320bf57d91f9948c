//! What the servers do with connections, whatever the device answers.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use bumpless::InProcess;
use bumpless::host::Host;
use bumpless_access::{Client, Guard, HttpServer, OpcUaServer, TcpServer};
use bumpless_device::Clock;
use bumpless_model::report::{Management, Report};
use bumpless_model::supervision::Actor;

const LOOPBACK: &str = "127.0.0.1:0";

/// An empty device, which holds a KILL between two meetings.
fn device() -> (Host, Arc<Guard>, Arc<Barrier>) {
    let (project, meeting) =
        (bumpless::project::load(None, &[], &[]).unwrap(), Arc::new(Barrier::new(2)));
    let (spec, own) = (&project.devices[0], meeting.clone());
    let on_kill = move || (0..2).for_each(|_| _ = own.wait());
    let host = Host::new(&project, spec, Clock::Real, Arc::new(InProcess), on_kill).unwrap();
    assert!(host.start(&project, spec, Default::default()).accepted);
    let guard = Guard::new(host.device.clone(), None);
    (host, guard, meeting)
}

fn server() -> (TcpServer, Host) {
    let (host, guard, _) = device();
    (TcpServer::start(LOOPBACK, guard, &[]).unwrap(), host)
}

fn connect(address: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

fn frame(destination: &[u8], xml: &str) -> Vec<u8> {
    let string = |bytes: &[u8]| [&[0x50][..], &(bytes.len() as u16).to_be_bytes(), bytes].concat();
    [string(destination), string(xml.as_bytes())].concat()
}

fn query(destination: &[u8]) -> Vec<u8> {
    frame(destination, r#"<Request ID="1" Action="QUERY"><FB Name="*" Type="*"/></Request>"#)
}

/// `None` if the server has closed the connection.
fn response(mut stream: &TcpStream) -> Option<String> {
    let mut header = [0; 3];
    if let Err(error) = stream.read_exact(&mut header) {
        assert_ne!(error.kind(), std::io::ErrorKind::WouldBlock, "neither answered nor closed");
        return None;
    }
    let mut text = vec![0; u16::from_be_bytes([header[1], header[2]]).into()];
    stream.read_exact(&mut text).unwrap();
    Some(String::from_utf8(text).unwrap())
}

fn is_served(mut stream: &TcpStream) -> bool {
    stream.write_all(&query(b"R")).is_ok() && response(stream).is_some()
}

#[test]
fn requests_may_come_in_pieces_or_together_and_in_either_encoding() {
    let (server, _host) = server();
    let mut client = connect(server.local_addr());
    let create = r#"<Request ID="1" Action="CREATE"><FB Name="ä" Type="EMB_RES"/></Request>"#;
    client.write_all(&frame(b"", create)).unwrap();
    assert_eq!(response(&client).unwrap(), r#"<Response ID="1" />"#);
    query("ä".as_bytes()).iter().for_each(|&byte| client.write_all(&[byte]).unwrap());
    client.write_all(&[query(b"\xe4"), query(b"\xe4")].concat()).unwrap();
    let expected =
        r#"<Response ID="1"><FBList><FB name="START" type="E_RESTART"/></FBList></Response>"#;
    (0..3).for_each(|_| assert_eq!(response(&client).unwrap(), expected));
}

#[test]
fn a_stalled_or_foreign_client_is_dropped_and_a_silent_one_kept() {
    let (server, _host) = server();
    let [silent, mut stalled, mut foreign] = [(); 3].map(|()| connect(server.local_addr()));
    assert!(is_served(&silent));
    stalled.write_all(&query(b"R")[..9]).unwrap();
    foreign.write_all(b"POST / HTTP/1.1\r\n").unwrap();
    assert_eq!(response(&foreign), None);
    assert!(is_served(&connect(server.local_addr())));
    assert_eq!(response(&stalled), None);
    assert!(is_served(&silent));
}

#[test]
fn clients_past_the_limit_are_refused_until_one_leaves() {
    let (server, _host) = server();
    let mut clients: Vec<_> = (0..33).map(|_| connect(server.local_addr())).collect();
    assert!(!is_served(&clients.pop().unwrap()));
    assert!(clients.iter().all(is_served));
    let leaving = clients.pop().unwrap();
    leaving.shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(response(&leaving), None);
    assert!(is_served(&connect(server.local_addr())));
}

#[test]
fn a_request_under_way_blocks_nobody_and_is_answered_before_the_server_ends() {
    let (_host, guard, meeting) = device();
    let server = TcpServer::start(LOOPBACK, guard.clone(), &[]).unwrap();
    let [mut killer, other] = [(); 2].map(|()| connect(server.local_addr()));
    killer.write_all(&frame(b"", r#"<Request ID="1" Action="KILL"></Request>"#)).unwrap();
    meeting.wait();
    assert!(is_served(&other));

    let ending = std::thread::spawn(move || drop(server));
    assert_eq!(response(&other), None);
    assert!(!ending.is_finished());
    meeting.wait();
    ending.join().unwrap();
    assert!(response(&killer).is_some());
    assert_eq!(Arc::strong_count(&guard), 1);
}

#[test]
fn only_listed_addresses_may_manage_and_the_others_are_audited() {
    let (host, guard, _) = device();
    let server = TcpServer::start(LOOPBACK, guard, &["127.0.0.2/31".parse().unwrap()]).unwrap();
    let from = |address: &str| {
        let socket =
            socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
        socket.bind(&address.parse::<SocketAddr>().unwrap().into()).unwrap();
        socket.connect(&server.local_addr().into()).unwrap();
        TcpStream::from(socket)
    };
    let [mut listed, other] = ["127.0.0.3:0", "127.0.0.4:0"].map(from);
    assert!(is_served(&listed) && !is_served(&other));
    listed
        .write_all(&frame(b"", r#"<Request ID="1" Action="DELETE"><FB Name="X"/></Request>"#))
        .unwrap();
    assert!(response(&listed).unwrap().contains("NO_SUCH_OBJECT"));
    let entries = host
        .device
        .history(2)
        .into_iter()
        .map(|own| (own.action, own.accepted, Actor { user: own.user, via: own.via }));
    let refusal = |action: &str, client: &TcpStream| {
        (
            action.to_owned(),
            false,
            Actor::anonymous(format!("mgmt {}", client.local_addr().unwrap())),
        )
    };
    assert_eq!(
        entries.collect::<Vec<_>>(),
        [refusal("access", &other), refusal("command", &listed)]
    );
}

#[test]
fn a_port_in_use_is_named() {
    let (taken, (_host, guard, _)) = (TcpListener::bind(LOOPBACK).unwrap(), device());
    let address = taken.local_addr().unwrap().to_string();
    let tcp = TcpServer::start(&address, guard.clone(), &[]).err();
    let http = HttpServer::start(&address, guard.clone(), &[]).err();
    for error in [tcp, http, OpcUaServer::start(&address, guard, Default::default()).err()] {
        assert!(error.unwrap().message.contains(&format!("`{address}`: Address already in use")));
    }
}

#[test]
fn the_client_reaches_every_service_and_notices_the_end() {
    let (_host, guard, _) = device();
    let server = OpcUaServer::start(LOOPBACK, guard, Default::default()).unwrap();
    let client = Client::connect(&format!("opc.tcp://{}", server.local_addr())).unwrap();
    let commands = r#";<Request ID="1" Action="CREATE"><FB Name="R" Type="EMB_RES"/></Request>
        R;<Request ID="2" Action="CREATE"><FB Name="B" Type="E_CTU"/></Request>
        R;<Request ID="3" Action="WRITE"><Connection Source="5" Destination="B.PV"/></Request>"#;
    // Far more than the library lets through by default.
    let commands = format!("{}{commands}", format!("{:999}\n", "").repeat(1000));
    let first = client.status().unwrap().version;
    let outcome = |report: Report| (report.accepted, report.version - first);
    assert_eq!(outcome(client.verify(&commands).unwrap()), (true, 0));
    assert_eq!(outcome(client.apply(&commands).unwrap()), (true, 1));
    assert!(client.variables().unwrap().contains(&"R.B.PV".into()));
    assert_eq!(
        client.read(&["R.B.Y", "R.B.pv", "R.B.CU"]).unwrap(),
        [None, Some("5".into()), Some("0".into())]
    );
    assert_eq!(client.read(&vec!["R.B.PV"; 10_001]).unwrap().len(), 10_001);
    assert_eq!(outcome(client.rollback().unwrap()), (true, 2));
    assert_eq!(outcome(client.apply("nonsense").unwrap()), (false, 2));
    assert_eq!((client.progress().unwrap(), client.cancel().unwrap()), (None, false));

    drop(server);
    assert_eq!(&*client.status().unwrap_err().code, "E0562");
}

#[test]
fn the_client_says_why_it_cannot_connect() {
    let (other, _host) = server();
    let error = Client::connect(&other.local_addr().to_string()).err().unwrap();
    assert!(error.message.contains("does not answer as an OPC UA server"), "{error}");

    // Bound but not listening, so that the port is surely nobody else's.
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.bind(&LOOPBACK.parse::<SocketAddr>().unwrap().into()).unwrap();
    let address = socket.local_addr().unwrap().as_socket().unwrap();
    let error = Client::connect(&address.to_string()).err().unwrap();
    assert!(error.message.contains("Connection refused"), "{error}");
}
