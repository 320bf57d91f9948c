//! A Modbus TCP server that misbehaves on demand. All four tables are one row of 16 cells.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use bumpless_model::project::DriverSpec;
use parking_lot::Mutex;

use crate::rig::{driver, eventually};

/// What a late or short reply holds.
pub const POISON: u16 = 0xDEAD;
pub const TIMEOUT: Duration = Duration::from_millis(300);

#[derive(Clone, Copy, PartialEq)]
pub enum Mischief {
    /// Answers after the timeout.
    Late,
    /// Leaves out the last register.
    Short,
    /// Closes the connection in the middle of a reply.
    HangUp,
}

#[derive(Default)]
pub struct State {
    pub cells: [u16; 16],
    /// For the coming requests, last first.
    pub mischief: Vec<Mischief>,
    pub is_silent: bool,
    /// When each request came, and its function code.
    pub requests: Vec<(Instant, u8)>,
    /// The values that cell 0 has been given, without repeats.
    pub history: Vec<u16>,
    pub accepted: usize,
    pub connected: usize,
    is_ending: bool,
}

pub struct Plant {
    pub address: String,
    pub state: Arc<Mutex<State>>,
    thread: Option<JoinHandle<()>>,
}

impl Plant {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, state) =
            (listener.local_addr().unwrap().to_string(), Arc::<Mutex<State>>::default());
        let shared = state.clone();
        let thread = thread::spawn(move || {
            for stream in listener.incoming().take_while(|_| !shared.lock().is_ending) {
                let state = shared.clone();
                state.lock().accepted += 1;
                state.lock().connected += 1;
                thread::spawn(move || {
                    let _ = serve(stream.unwrap(), &state);
                    state.lock().connected -= 1;
                });
            }
        });
        Self { address, state, thread: Some(thread) }
    }

    pub fn driver(
        &self,
        settings: &[(&str, &str)],
        points: &[(&str, &str, Option<u64>)],
    ) -> DriverSpec {
        let timeout = format!("T#{}ms", TIMEOUT.as_millis());
        let own = [("address", &*self.address), ("poll", "T#5ms"), ("timeout", &timeout)];
        driver("modbus-tcp", &[&own, settings].concat(), points)
    }

    #[track_caller]
    pub fn await_cell(&self, cell: usize, value: u16) {
        eventually(|| self.state.lock().cells[cell] == value);
    }

    pub fn await_requests(&self, more: usize) {
        let count = self.state.lock().requests.len() + more;
        eventually(|| self.state.lock().requests.len() >= count);
    }
}

impl Drop for Plant {
    fn drop(&mut self) {
        self.state.lock().is_ending = true;
        TcpStream::connect(&self.address).unwrap();
        self.thread.take().unwrap().join().unwrap();
    }
}

fn serve(mut stream: TcpStream, state: &Mutex<State>) -> std::io::Result<()> {
    loop {
        let mut header = [0; 7];
        stream.read_exact(&mut header)?;
        let mut request = vec![0; usize::from(header[5]) - 1];
        stream.read_exact(&mut request)?;
        let mut state = state.lock();
        state.requests.push((Instant::now(), request[0]));
        if state.is_silent {
            continue;
        }
        let mischief = state.mischief.pop();
        let mut reply = answer(&request, &mut state);
        drop(state);
        if matches!(mischief, Some(Mischief::Late | Mischief::Short)) {
            reply[2..4].copy_from_slice(&POISON.to_be_bytes());
        }
        match mischief {
            Some(Mischief::Late) => thread::sleep(2 * TIMEOUT),
            Some(Mischief::Short) => {
                reply[1] -= 2;
                reply.truncate(reply.len() - 2);
            }
            Some(Mischief::HangUp) => return stream.write_all(&header[..5]),
            None => {}
        }
        header[5] = reply.len() as u8 + 1;
        stream.write_all(&[&header, &reply[..]].concat())?;
    }
}

fn answer(request: &[u8], state: &mut State) -> Vec<u8> {
    let word = |at: usize| u16::from_be_bytes([request[at], request[at + 1]]);
    let (function, start) = (request[0], usize::from(word(1)));
    let count = if matches!(function, 5 | 6) { 1 } else { word(3).into() };
    let Some(cells) = state.cells.get_mut(start..start + count) else {
        return vec![function | 0x80, 2];
    };
    let data: Vec<u8> = match function {
        1 | 2 => cells
            .chunks(8)
            .map(|bits| bits.iter().rfold(0, |all, bit| all << 1 | *bit as u8))
            .collect(),
        3 | 4 => cells.iter().flat_map(|cell| cell.to_be_bytes()).collect(),
        _ => {
            for (at, cell) in cells.iter_mut().enumerate() {
                *cell = match function {
                    5 => (word(3) == 0xFF00).into(),
                    6 => word(3),
                    15 => (request[6 + at / 8] >> (at % 8) & 1).into(),
                    _ => word(6 + 2 * at),
                };
            }
            state.history.push(state.cells[0]);
            state.history.dedup();
            return request[..5].into();
        }
    };
    [&[function, data.len() as u8], &data[..]].concat()
}
