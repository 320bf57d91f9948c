//! The management protocol of 4diac IDE over TCP.
//!
//! A request is two strings, its destination and its XML; a response is one. A string is the tag
//! `0x50`, a big-endian 16-bit length and that many bytes. A deployment waits for each response
//! before the next request, so each client has a thread that blocks in `read`.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use bumpless_formats::management::{MAX_MESSAGE, parse_request, write_response};
use bumpless_model::Diagnostic;
use bumpless_model::literal::OneLine;
use bumpless_model::report::Management;
use bumpless_model::supervision::Actor;
use ipnet::IpNet;
use socket2::SockRef;

use crate::listen::{ACCEPT_PAUSE, cannot_listen, listen};
use crate::security::Guard;

const STRING_TAG: u8 = 0x50;
const MAX_CLIENTS: usize = 32;
/// This also keeps web pages out: `POST` reads as the tag and a length of 20307.
const MAX_DESTINATION: usize = 1024;
/// How long a client may stall inside a request, or leave a response unread.
const STALL: Duration = Duration::from_secs(5);
/// Commands are planned and compiled on their client's thread.
const STACK_SIZE: usize = 16 << 20;

/// Serves until it is dropped. Dropping waits for the responses to requests under way, so drop it
/// before the process ends: KILL of the device is then answered too.
pub struct TcpServer {
    listener: Arc<TcpListener>,
    address: SocketAddr,
    stopping: Arc<AtomicBool>,
    acceptor: Option<JoinHandle<()>>,
}

impl TcpServer {
    /// Listens on `host:port`. Port 0 takes a free one. The protocol has no login, so a client
    /// must come from an `allowed` address, or from loopback if that list is empty.
    pub fn start(address: &str, guard: Arc<Guard>, allowed: &[IpNet]) -> Result<Self, Diagnostic> {
        let (listener, local) = listen(address)?;
        let (listener, stopping) = (Arc::new(listener), Arc::new(AtomicBool::new(false)));
        let acceptor = thread::Builder::new().name("mgmt-accept".into()).spawn({
            let (listener, stopping, allowed) =
                (listener.clone(), stopping.clone(), allowed.to_vec());
            move || accept(&listener, &stopping, &guard, &allowed)
        });
        let acceptor = acceptor.map_err(|error| cannot_listen(address, &error))?;
        Ok(Self { listener, address: local, stopping, acceptor: Some(acceptor) })
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for TcpServer {
    fn drop(&mut self) {
        self.stopping.store(true, Ordering::SeqCst);
        // On Linux this makes a blocked `accept` fail.
        let _ = SockRef::from(&*self.listener).shutdown(Shutdown::Both);
        let _ = self.acceptor.take().map(JoinHandle::join);
    }
}

fn is_allowed(peer: SocketAddr, allowed: &[IpNet]) -> bool {
    let address = peer.ip().to_canonical();
    allowed.iter().any(|net| net.contains(&address)) || allowed.is_empty() && address.is_loopback()
}

fn accept(listener: &TcpListener, stopping: &Arc<AtomicBool>, guard: &Guard, allowed: &[IpNet]) {
    // Only its thread owns a stream, so the connection closes however that thread ends.
    let mut clients: Vec<(std::sync::Weak<TcpStream>, JoinHandle<()>)> = Vec::new();
    while !stopping.load(Ordering::SeqCst) {
        let admitted = listener.accept().and_then(|(stream, peer)| {
            clients.retain(|(stream, _)| stream.strong_count() > 0);
            let actor = Actor::anonymous(format!("mgmt {peer}"));
            let objection = match clients.len() {
                _ if !is_allowed(peer, allowed) => Some("its address is not allowed".to_owned()),
                MAX_CLIENTS.. => Some(format!("{MAX_CLIENTS} clients are connected")),
                _ => None,
            };
            if let Some(objection) = objection {
                guard.refuse(&actor, "access", format!("a connection: {objection}"));
                return Ok(());
            }
            let (stream, stopping, device) =
                (Arc::new(stream), stopping.clone(), guard.device.clone());
            let handle = Arc::downgrade(&stream);
            let builder = thread::Builder::new().name("mgmt-client".into()).stack_size(STACK_SIZE);
            let thread = builder.spawn(move || {
                let _acting = actor.act();
                match serve(&stream, &stopping, &*device) {
                    Err(error) if error.kind() != ErrorKind::ConnectionReset => {
                        log::warn!("management client {peer} dropped: {error}");
                    }
                    _ => {}
                }
            })?;
            clients.push((handle, thread));
            Ok(())
        });
        if let Err(error) = admitted
            && !stopping.load(Ordering::SeqCst)
        {
            log::warn!("cannot accept a management client: {error}");
            thread::sleep(ACCEPT_PAUSE);
        }
    }
    for stream in clients.iter().filter_map(|(stream, _)| stream.upgrade()) {
        let _ = stream.shutdown(Shutdown::Read);
    }
    for (_, thread) in clients {
        let _ = thread.join();
    }
}

fn serve(mut stream: &TcpStream, stopping: &AtomicBool, device: &dyn Management) -> io::Result<()> {
    stream.set_read_timeout(Some(STALL))?;
    stream.set_write_timeout(Some(STALL))?;
    let mut reader = BufReader::new(stream);
    let (mut destination, mut xml) = (Vec::new(), Vec::new());
    let (mut response, mut frame) = (String::new(), Vec::new());
    while !stopping.load(Ordering::SeqCst) {
        match reader.fill_buf() {
            Ok([]) => break,
            Ok(_) => {}
            // Between requests a client may be silent for as long as it likes.
            Err(e) if matches!(e.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                continue;
            }
            Err(error) => return Err(error),
        }
        read_string(&mut reader, &mut destination, MAX_DESTINATION).map_err(explain)?;
        read_string(&mut reader, &mut xml, MAX_MESSAGE).map_err(explain)?;
        response.clear();
        answer(device, &decode(&destination), &decode(&xml), &mut response);
        frame.clear();
        frame.push(STRING_TAG);
        frame.extend((response.len() as u16).to_be_bytes());
        frame.extend(response.as_bytes());
        stream.write_all(&frame).map_err(explain)?;
    }
    Ok(())
}

fn answer(device: &dyn Management, resource: &str, xml: &str, response: &mut String) {
    let request = parse_request(resource, xml);
    let outcome = request.command.as_ref().map_err(Clone::clone).and_then(|c| device.execute(c));
    // The protocol carries only the reason, so the log is where a user learns the cause.
    if let Err(refusal) = &outcome {
        for diagnostic in &refusal.diagnostics {
            let (id, reason) = (OneLine(&request.id), refusal.reason);
            log::warn!("request {id} refused with {reason}: {}", OneLine(diagnostic));
        }
    }
    write_response(response, &request, outcome.as_ref().map_err(|refusal| refusal.reason));
}

fn read_string(reader: &mut impl Read, into: &mut Vec<u8>, limit: usize) -> io::Result<()> {
    let mut header = [0; 3];
    reader.read_exact(&mut header)?;
    let length = usize::from(u16::from_be_bytes([header[1], header[2]]));
    if header[0] != STRING_TAG || length > limit {
        return Err(io::Error::other("it does not speak the management protocol"));
    }
    into.resize(length, 0);
    reader.read_exact(into)
}

fn explain(error: io::Error) -> io::Error {
    match error.kind() {
        ErrorKind::WouldBlock => io::Error::other(format!("it stalled for {STALL:?}")),
        ErrorKind::UnexpectedEof => io::Error::other("it left in the middle of a request"),
        _ => error,
    }
}

/// UTF-8, or else Latin-1: the IDE sends the low byte of each character.
fn decode(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes)
        .map_or_else(|_| bytes.iter().copied().map(char::from).collect(), Cow::from)
}
