//! Modbus on TCP (implementation guide V1.0b, 3.1.3). Each client has a thread, so a request costs
//! two system calls, and a client that stalls delays no other.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_modbus::ExceptionCode;

use super::request::{self, MAX_PDU};
use super::site::{Limits, Site};

/// The transaction, the protocol, the length of the rest, and the unit.
const HEADER: usize = 7;
/// The pause after a failed accept, as when there are no more file descriptors.
const RETRY: Duration = Duration::from_millis(50);

/// Until the site is closed.
pub fn serve(site: &Site, address: SocketAddr) -> io::Result<()> {
    let listener = TcpListener::bind(address)?;
    site.state.lock().listener = Some(listener.try_clone()?.into());
    site.set_health(true, format!("listening on {}", listener.local_addr()?));
    let clients = &Mutex::new(HashMap::new());
    thread::scope(|scope| {
        for number in (0u64..).take_while(|_| !site.state.lock().is_closed) {
            let Ok((stream, peer)) = listener.accept() else {
                thread::sleep(if site.state.lock().is_closed { Duration::ZERO } else { RETRY });
                continue;
            };
            let (limits, stream) = (site.state.lock().limits.clone(), Arc::new(stream));
            let is_allowed =
                limits.allowed.as_ref().is_none_or(|all| all.contains(&peer.ip().to_canonical()));
            if !is_allowed || clients.lock().len() >= limits.clients {
                continue;
            }
            clients.lock().insert(number, stream.clone());
            let attend = move || {
                _ = converse(site, &stream, &limits);
                clients.lock().remove(&number);
            };
            if thread::Builder::new()
                .name("modbus-client".into())
                .spawn_scoped(scope, attend)
                .is_err()
            {
                clients.lock().remove(&number);
            }
        }
        clients.lock().values().for_each(|own| _ = own.shutdown(Shutdown::Both));
    });
    site.state.lock().listener = None;
    Ok(())
}

/// The length of the first frame, if all of it is there.
fn frame_length(bytes: &[u8]) -> io::Result<Option<usize>> {
    let Some(&[_, _, protocol @ .., high, low]) = bytes.first_chunk::<6>() else { return Ok(None) };
    let rest = usize::from(u16::from_be_bytes([high, low]));
    if protocol != [0, 0] || !(2..=MAX_PDU + 1).contains(&rest) {
        return Err(io::ErrorKind::InvalidData.into());
    }
    Ok((bytes.len() >= 6 + rest).then_some(6 + rest))
}

fn converse(site: &Site, mut stream: &TcpStream, limits: &Limits) -> io::Result<()> {
    stream.set_nodelay(true)?;
    stream.set_write_timeout(Some(limits.frame))?;
    stream.set_read_timeout(Some(limits.idle))?;
    let (mut buffer, mut filled, mut replies) = ([0; 2048], 0, Vec::new());
    // When the rest of a frame that has begun is due.
    let mut due: Option<Instant> = None;
    loop {
        match stream.read(&mut buffer[filled..]) {
            Ok(0) => return Ok(()),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            read => filled += read?,
        }
        let mut used = 0;
        while let Some(length) = frame_length(&buffer[used..filled])? {
            let ((header, pdu), start) = (buffer[used..][..length].split_at(HEADER), replies.len());
            replies.extend(header);
            if !site.answer(header[HEADER - 1], pdu, &mut replies) {
                request::refuse(pdu, ExceptionCode::GatewayTargetDevice, &mut replies);
            }
            let rest = (replies.len() - start - 6) as u16;
            replies[start + 4..][..2].copy_from_slice(&rest.to_be_bytes());
            used += length;
        }
        stream.write_all(&replies)?;
        replies.clear();
        buffer.copy_within(used..filled, 0);
        filled -= used;
        if filled > 0 {
            let end = due.filter(|_| used == 0).unwrap_or_else(|| Instant::now() + limits.frame);
            // No time left is an error.
            stream.set_read_timeout(Some(end.saturating_duration_since(Instant::now())))?;
            due = Some(end);
        } else if due.take().is_some() {
            stream.set_read_timeout(Some(limits.idle))?;
        }
    }
}
