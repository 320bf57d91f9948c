//! The algorithms of `blocks/algorithms.st` and the chart of [`crate::algorithms`], in plain Rust.

use std::fmt::Write;

/// One instance of a block.
pub trait Twin: Sized {
    /// Whether the block has the input `Phase`, in which its instances differ.
    const HAS_PHASE: bool = false;

    fn new() -> Self;

    fn with_phase(_phase: u32) -> Self {
        Self::new()
    }

    /// Runs once, and gives `Out`.
    fn run(&mut self) -> f64;
}

fn stir(seed: &mut u32) -> u32 {
    *seed = seed.wrapping_mul(1664525).wrapping_add(1013904223);
    *seed
}

/// Runs of equal values, one after the other.
fn runs<T: Copy, const N: usize>(runs: [(usize, T); 3]) -> [T; N] {
    let mut values = runs.into_iter().flat_map(|(count, value)| std::iter::repeat_n(value, count));
    std::array::from_fn(|_| values.next().unwrap_or(runs[0].1))
}

#[derive(Default)]
pub struct Pid {
    setpoint: f64,
    gain: f64,
    rate: f64,
    lead: f64,
    integral: f64,
    before: f64,
    slope: f64,
    out: f64,
}

impl Twin for Pid {
    fn new() -> Self {
        Self { setpoint: 50.0, gain: 2.0, rate: 0.3, lead: 0.05, ..Self::default() }
    }

    fn run(&mut self) -> f64 {
        let error = self.setpoint - self.out;
        self.slope += 0.2 * (error - self.before - self.slope);
        self.before = error;
        let wanted = self.gain * error + self.integral + self.lead * self.slope;
        let drive = wanted.clamp(-100.0, 100.0);
        if drive == wanted {
            self.integral += self.rate * error;
        }
        self.out += 0.05 * (drive - self.out);
        if error.abs() < 0.01 {
            self.setpoint = -self.setpoint;
        }
        self.out
    }
}

pub struct Filter {
    samples: [f32; 32],
    taps: [f32; 32],
    newest: i32,
    seed: u32,
}

impl Twin for Filter {
    fn new() -> Self {
        Self {
            samples: [0.0; 32],
            taps: runs([(8, 0.01), (16, 0.05), (8, 0.015)]),
            newest: 0,
            seed: 0,
        }
    }

    fn run(&mut self) -> f64 {
        self.newest = (self.newest + 1) % 32;
        self.samples[self.newest as usize] = (stir(&mut self.seed) / 65536) as f32;
        let mut sum = 0.0;
        for i in 0..32 {
            sum += self.taps[i as usize] * self.samples[((self.newest + i) % 32) as usize];
        }
        sum.into()
    }
}

#[derive(Default)]
pub struct Median {
    values: [u32; 31],
    seed: u32,
}

impl Twin for Median {
    fn new() -> Self {
        Self::default()
    }

    fn run(&mut self) -> f64 {
        for i in 0..31 {
            let (next, mut j) = (stir(&mut self.seed) / 65536, i);
            while j > 0 && self.values[j - 1] > next {
                self.values[j] = self.values[j - 1];
                j -= 1;
            }
            self.values[j] = next;
        }
        self.values[15].into()
    }
}

pub struct Checksum {
    frame: [u8; 64],
    crc: u16,
    next: i32,
}

impl Twin for Checksum {
    fn new() -> Self {
        Self { frame: [0; 64], crc: 0, next: 0 }
    }

    fn run(&mut self) -> f64 {
        self.next = (self.next + 1) % 64;
        self.frame[self.next as usize] = self.crc as u8;
        self.crc = 0xFFFF;
        for byte in self.frame {
            self.crc ^= u16::from(byte);
            for _ in 0..8 {
                self.crc = if self.crc & 1 == 1 { self.crc >> 1 ^ 0xA001 } else { self.crc >> 1 };
            }
        }
        self.crc.into()
    }
}

pub struct Observer {
    model: [[f64; 8]; 8],
    state: [f64; 8],
    seed: u32,
}

impl Twin for Observer {
    fn new() -> Self {
        let cells: [f64; 64] = runs([(20, 0.1), (20, -0.05), (24, 0.11)]);
        let model =
            std::array::from_fn(|row| std::array::from_fn(|column| cells[8 * row + column]));
        Self { model, state: [0.0; 8], seed: 0 }
    }

    fn run(&mut self) -> f64 {
        let input = f64::from(stir(&mut self.seed));
        let weigh =
            |row: &[f64; 8]| row.iter().zip(&self.state).fold(input, |sum, (a, b)| sum + a * b);
        self.state = self.model.each_ref().map(weigh);
        self.state[3]
    }
}

/// Its strings keep their room, so it does not allocate.
#[derive(Default)]
pub struct Message {
    tag: String,
    line: String,
    field: String,
    count: i32,
    out: f64,
}

impl Twin for Message {
    fn new() -> Self {
        Self { tag: "Line3.Filler.Tank".into(), ..Self::default() }
    }

    fn run(&mut self) -> f64 {
        self.count = (self.count + 7) % 10000;
        self.line.clear();
        _ = write!(self.line, "{};level={};state=running", self.tag, self.count);
        let place = self.line.find("level=").map_or(0, |at| at + 1);
        self.field.clear();
        self.field.push_str(&self.line[place + 5..][..3]);
        if self.field.as_str() > "500" {
            self.out += self.line.len() as f64;
        }
        self.out
    }
}

pub const CHART_STATES: u32 = 48;

/// The states that follow one: usually, and now and then.
pub const fn successors(state: u32) -> [u32; 2] {
    [(state + 1) % CHART_STATES, (state * 7 + 3) % CHART_STATES]
}

#[derive(Default)]
pub struct Sequence<const HAS_PHASE: bool> {
    phase: u32,
    state: u32,
    mix: u32,
}

impl<const HAS_PHASE: bool> Sequence<HAS_PHASE> {
    fn enter<const STATE: u32>(&mut self) {
        self.state = STATE;
        self.mix = match STATE % 3 {
            0 => self.mix.wrapping_mul(2 * STATE + 3).wrapping_add(STATE),
            1 => self.mix.wrapping_add(self.mix / (STATE + 2)).wrapping_add(1),
            _ => self.mix.wrapping_sub(STATE * 1001),
        };
    }
}

impl<const HAS_PHASE: bool> Twin for Sequence<HAS_PHASE> {
    const HAS_PHASE: bool = HAS_PHASE;

    fn new() -> Self {
        Self::default()
    }

    fn with_phase(phase: u32) -> Self {
        Self { phase, ..Self::new() }
    }

    fn run(&mut self) -> f64 {
        let tested = self.mix.wrapping_add(if HAS_PHASE { self.phase } else { 0 });
        macro_rules! chart {
            ($($state:literal)*) => {
                match self.state {
                    $($state if tested % 256 > $state / 4 => self.enter::<{ successors($state)[0] }>(),
                    $state => self.enter::<{ successors($state)[1] }>(),)*
                    _ => {}
                }
            };
        }
        chart!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31
            32 33 34 35 36 37 38 39 40 41 42 43 44 45 46 47);
        self.mix.into()
    }
}
