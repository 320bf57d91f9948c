//! Modbus on a serial line (serial line guide V1.02, 2.5.1).
//!
//! Adapters and the kernel blur the silence between frames. So a request is known by its length and
//! its checksum at the end of what has come, whatever other units have said before it.

use std::io;
use std::time::Duration;

use super::request;
use super::site::Site;
use crate::serial::Line;

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
const BROADCAST: u8 = 0;
const MAX_FRAME: usize = 256;
/// USB adapters hold bytes back for up to 16 ms.
const LEAST_SILENCE: Duration = Duration::from_millis(30);
/// How often an idle server looks whether it is to close.
const IDLE: Duration = Duration::from_millis(200);

/// The unit and the request, if the checksum is right.
fn checked(frame: &[u8]) -> Option<(u8, &[u8])> {
    let (content, sum) = frame.split_last_chunk::<2>().filter(|_| frame.len() >= 4)?;
    (CRC.checksum(content) == u16::from_le_bytes(*sum)).then(|| (content[0], &content[1..]))
}

/// Until the site is closed.
pub fn serve(site: &Site, line: &Line) -> io::Result<()> {
    let mut port = line.builder().open()?;
    site.set_health(true, format!("listening on {}", line.path));
    let (mut heard, mut chunk) = (Vec::new(), [0; MAX_FRAME]);
    while !site.state.lock().is_closed {
        port.set_timeout(if heard.is_empty() { IDLE } else { line.silence().max(LEAST_SILENCE) })?;
        let is_silent = match port.read(&mut chunk) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Err(error)
                if matches!(error.kind(), io::ErrorKind::TimedOut | io::ErrorKind::Interrupted) =>
            {
                true
            }
            read => {
                heard.extend(&chunk[..read?]);
                heard.drain(..heard.len().saturating_sub(MAX_FRAME));
                false
            }
        };
        let units = site.units();
        let is_whole =
            |frame: &&[u8]| request::length(&frame[1..]).is_some_and(|own| own + 3 == frame.len());
        let mut endings = (0..heard.len()).map(|start| &heard[start..]).filter(is_whole);
        // Only silence ends a request of an unknown function. Our own exceptions may be echoed.
        let found = if is_silent {
            checked(&heard).filter(|(_, pdu)| pdu[0] < 0x80)
        } else {
            endings.find_map(checked)
        };
        let mut reply = Vec::new();
        match found {
            Some((BROADCAST, pdu)) => {
                units.iter().for_each(|unit| _ = site.answer(*unit, pdu, &mut reply))
            }
            Some((unit, pdu)) if units.contains(&unit) => {
                reply.push(unit);
                if site.answer(unit, pdu, &mut reply) {
                    reply.extend(CRC.checksum(&reply).to_le_bytes());
                    std::thread::sleep(line.silence());
                    port.set_timeout(IDLE + line.time_of(MAX_FRAME))?;
                    port.write_all(&reply)?;
                }
            }
            _ => {}
        }
        if is_silent || found.is_some() {
            heard.clear();
        }
    }
    Ok(())
}
