//! What the servers do with connections, whatever the device answers.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use bumpless_access::{Client, OpcUaServer, TcpServer};
use bumpless_model::command::{Action, Command, Reading, Refusal, Reply, RunState};
use bumpless_model::report::{
    AuditEntry, Intent, Management, REPORT_FORMAT, Report, Status, SwapRequest, VariableInfo,
};
use bumpless_model::supervision::{Listener, Outline, Supervision, WriteRefusal};
use bumpless_model::{Elementary, Value};

const LOOPBACK: &str = "127.0.0.1:0";

/// Has the one variable `R.B.X`, and holds each state command between two meetings.
struct Echo {
    meeting: Barrier,
    variables: Arc<[VariableInfo]>,
}

fn echo() -> Arc<Echo> {
    let (resource, block, name) = ("R".into(), "B".into(), "X".into());
    let variable = VariableInfo { resource, block, name, data_type: Elementary::Int.into() };
    Arc::new(Echo { meeting: Barrier::new(2), variables: Arc::new([variable]) })
}

impl Supervision for Echo {
    fn outline(&self) -> Outline {
        Vec::new()
    }

    fn states(&self) -> Vec<(String, RunState)> {
        Vec::new()
    }

    fn write(&self, values: &[(&str, &Value)]) -> Vec<Result<(), WriteRefusal>> {
        vec![Err(WriteRefusal::NotMarked); values.len()]
    }

    fn record(&self, _: &str, _: bool, _: Vec<String>) {}

    fn listen(&self, _: Listener) {}
}

impl Management for Echo {
    fn execute(&self, command: &Command) -> Result<Reply, Refusal> {
        if matches!(command.action, Action::Operate { .. }) {
            self.meeting.wait();
            self.meeting.wait();
        }
        Ok(Reply::TypeNames(vec![command.resource.clone()]))
    }

    fn apply(&self, commands: &[Command]) -> Report {
        Report { accepted: true, ..self.verify(commands) }
    }

    fn verify(&self, commands: &[Command]) -> Report {
        Report::refused(commands.len() as u64, Vec::new())
    }

    fn rollback(&self) -> Report {
        self.apply(&[])
    }

    fn swap(&self, _: &SwapRequest<'_>) -> Report {
        self.verify(&[])
    }

    fn edit(&self, _: &str, _: &str, _: Intent) -> Report {
        self.verify(&[])
    }

    fn select_mode(&self, _: Option<&str>) -> Report {
        self.verify(&[])
    }

    fn history(&self, _: usize) -> Vec<AuditEntry> {
        Vec::new()
    }

    fn status(&self) -> Status {
        let (device, containers, io) = ("Echo".into(), Vec::new(), Vec::new());
        Status {
            format: REPORT_FORMAT,
            device,
            version: 9,
            uptime_ns: 0,
            containers,
            io,
            plugins: Vec::new(),
            agent: None,
            probation_ns: None,
            store: Default::default(),
        }
    }

    fn variables(&self) -> Arc<[VariableInfo]> {
        self.variables.clone()
    }

    fn read(&self, paths: &[&str]) -> Vec<Option<Reading>> {
        let value = Value::from_bits(Elementary::Int, 5);
        let reading = Reading::Data { value, forced: false, generic: false };
        paths.iter().map(|&path| (path == "R.B.X").then(|| reading.clone())).collect()
    }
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
    frame(destination, r#"<Request ID="1" Action="QUERY"><FBType Name="*"/></Request>"#)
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
    let server = TcpServer::start(LOOPBACK, echo()).unwrap();
    let mut client = connect(server.local_addr());
    query("ä".as_bytes()).iter().for_each(|&byte| client.write_all(&[byte]).unwrap());
    client.write_all(&[query(b"\xe4"), query(b"\xe4")].concat()).unwrap();
    let expected = r#"<Response ID="1"><NameList>&#228;</NameList></Response>"#;
    (0..3).for_each(|_| assert_eq!(response(&client).unwrap(), expected));
}

#[test]
fn a_stalled_or_foreign_client_is_dropped_and_a_silent_one_kept() {
    let server = TcpServer::start(LOOPBACK, echo()).unwrap();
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
    let server = TcpServer::start(LOOPBACK, echo()).unwrap();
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
    let device = echo();
    let server = TcpServer::start(LOOPBACK, device.clone()).unwrap();
    let [mut killer, other] = [(); 2].map(|()| connect(server.local_addr()));
    killer.write_all(&frame(b"", r#"<Request ID="1" Action="KILL"></Request>"#)).unwrap();
    device.meeting.wait();
    assert!(is_served(&other));

    let ending = std::thread::spawn(move || drop(server));
    assert_eq!(response(&other), None);
    assert!(!ending.is_finished());
    device.meeting.wait();
    ending.join().unwrap();
    assert!(response(&killer).is_some());
    assert_eq!(Arc::strong_count(&device), 1);
}

#[test]
fn a_port_in_use_is_named() {
    let taken = TcpListener::bind(LOOPBACK).unwrap();
    let (address, folder) = (taken.local_addr().unwrap().to_string(), tempfile::tempdir().unwrap());
    let tcp = TcpServer::start(&address, echo()).err();
    for error in [tcp, OpcUaServer::start(&address, echo(), folder.path()).err()] {
        assert!(error.unwrap().message.contains(&format!("`{address}`: Address already in use")));
    }
}

#[test]
fn the_client_reaches_every_service_and_notices_the_end() {
    let folder = tempfile::tempdir().unwrap();
    let server = OpcUaServer::start(LOOPBACK, echo(), folder.path()).unwrap();
    let client = Client::connect(&format!("opc.tcp://{}", server.local_addr())).unwrap();
    assert_eq!(client.status().unwrap(), echo().status());
    assert_eq!(client.variables().unwrap(), ["R.B.X"]);
    assert_eq!(client.read(&["R.B.Y", "R.B.X"]).unwrap(), [None, Some("5".into())]);
    assert_eq!(client.read(&vec!["R.B.X"; 10_001]).unwrap().len(), 10_001);

    // Far more than the library lets through by default.
    let commands = "R;<Request ID=\"1\" Action=\"START\"/>\n".repeat(30_000);
    let outcome = |report: Report| (report.accepted, report.version);
    assert_eq!(outcome(client.apply(&commands).unwrap()), (true, 30_000));
    assert_eq!(outcome(client.verify(&commands).unwrap()), (false, 30_000));
    assert_eq!(outcome(client.rollback().unwrap()), (true, 0));
    assert_eq!(outcome(client.apply("nonsense").unwrap()), (false, 9));

    drop(server);
    assert_eq!(&*client.status().unwrap_err().code, "E0562");
}

#[test]
fn the_client_says_why_it_cannot_connect() {
    let other = TcpServer::start(LOOPBACK, echo()).unwrap();
    let error = Client::connect(&other.local_addr().to_string()).err().unwrap();
    assert!(error.message.contains("no anonymous OPC UA session"), "{error}");

    // Bound but not listening, so that the port is surely nobody else's.
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.bind(&LOOPBACK.parse::<SocketAddr>().unwrap().into()).unwrap();
    let address = socket.local_addr().unwrap().as_socket().unwrap();
    let error = Client::connect(&address.to_string()).err().unwrap();
    assert!(error.message.contains("Connection refused"), "{error}");
}
