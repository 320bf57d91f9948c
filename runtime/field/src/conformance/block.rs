//! The checks of a function block, on one seeded series of events and inputs.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bumpless_model::{DataType, Elementary, Generic, ValueRef};
use bumpless_plugin::abi;

use super::{Record, sandbox};
use crate::plugins::block::{Aligned, BlockCalls};
use crate::plugins::manifest::{Interface, Variable};

/// A large or slow block gets fewer steps.
const MOST_STEPS: usize = 2000;
const SERIES_BYTES: usize = 32 << 20;
const SERIES_TIME: Duration = Duration::from_millis(300);
/// Bytes on both sides of the variables, which must stay as they are.
const GUARD: usize = 256;
const GUARD_BYTE: u8 = 0xA5;
/// The fastest of this many equal calls counts, since the machine may be busy.
const TIMINGS: usize = 7;
/// It may be busy throughout those, so a call that seems too slow is tried again for this long.
const PATIENCE: Duration = Duration::from_millis(500);
const PAUSE: Duration = Duration::from_millis(5);

#[derive(Clone)]
struct Step {
    event: usize,
    now_ns: i64,
    /// With the guards.
    before: Aligned,
    after: Aligned,
    result: u32,
    emit: u64,
    reason: String,
}

/// SplitMix64.
struct Random(u64);

impl Random {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        mixed ^ mixed >> 31
    }

    /// Mostly small values, and now and then one from the edge of the type.
    fn scalar(&mut self, data_type: Elementary) -> u64 {
        let (is_edge, choice) = (self.next().is_multiple_of(8), self.next());
        let top = 1 << (8 * data_type.size() - 1);
        let edges = [0.0, -1.0, f32::MAX.into(), f64::INFINITY, f64::NAN];
        let real = if is_edge {
            edges[choice as usize % edges.len()]
        } else {
            (choice % 2001) as f64 / 10.0 - 50.0
        };
        match data_type {
            Elementary::Bool => choice & 1,
            Elementary::Real => (real as f32).to_bits().into(),
            Elementary::Lreal => real.to_bits(),
            _ if is_edge => [0, u64::MAX, top, top - 1][choice as usize % 4],
            _ if data_type.is(Generic::Duration) => choice % 1000 * 1_000_000,
            _ => choice % 100,
        }
    }

    fn fill(&mut self, variable: &Variable, variables: &mut [u8]) {
        let bytes = &mut variables[variable.range()];
        let element = variable.data_type.part("[0]").map_or(&variable.data_type, |(_, own)| own);
        if let DataType::Elementary(own) = element {
            for place in bytes.chunks_mut(own.size()) {
                place.copy_from_slice(&self.scalar(*own).to_le_bytes()[..own.size()]);
            }
            return;
        }
        let length = self.next() as usize % (bytes.len() - 1);
        bytes.fill(0);
        bytes[..2].copy_from_slice(&(length as u16).to_le_bytes());
        bytes[2..][..length].fill_with(|| b' ' + (self.next() % 95) as u8);
    }
}

impl Step {
    /// `scratch` must equal `before`.
    fn run(&self, calls: BlockCalls, scratch: &mut [u8], call: &mut abi::Call) -> u32 {
        call.now_ns = self.now_ns;
        calls.run(&mut scratch[GUARD..], self.event, call)
    }

    fn differing<'a>(
        interface: &'a Interface,
        one: &'a [u8],
        other: &'a [u8],
    ) -> impl Iterator<Item = &'a Variable> {
        interface
            .variables
            .iter()
            .filter(|own| one[GUARD..][own.range()] != other[GUARD..][own.range()])
    }

    fn describe(&self, interface: &Interface) -> String {
        let inputs = interface.variables.iter().filter(|own| own.is_input()).map(|own| {
            let value =
                ValueRef { data_type: &own.data_type, bytes: &self.before[GUARD..][own.range()] };
            format!(", {} = {:.40}", own.name, value.to_string())
        });
        format!("on {}{}", interface.inputs[self.event].name, inputs.take(8).collect::<String>())
    }
}

fn series(calls: BlockCalls, interface: &Interface, initial: &[u8]) -> Vec<Step> {
    let fresh = Aligned::of(&[&[GUARD_BYTE; GUARD], initial, &[GUARD_BYTE; GUARD]].concat());
    let (mut random, mut call, mut state) = (Random(61499), BlockCalls::call(), fresh.clone());
    let (mut steps, began, events) = (Vec::new(), Instant::now(), interface.inputs.len());
    let count = if events == 0 { 0 } else { MOST_STEPS.min(SERIES_BYTES / fresh.len()) };
    while steps.len() < count && (steps.len() < 8 * events || began.elapsed() < SERIES_TIME) {
        // Each event comes first with the initial values.
        let (number, is_first) = (steps.len(), steps.len() < events);
        for input in interface.variables.iter().filter(|own| own.is_input() && !is_first) {
            match random.next() % 4 {
                0 => state[GUARD..][input.range()].copy_from_slice(&initial[input.range()]),
                1 => {}
                _ => random.fill(input, &mut state[GUARD..]),
            }
        }
        let event = if is_first { number } else { random.next() as usize % events };
        let (now_ns, before, after) = (number as i64 * 10_000_000, state.clone(), state.clone());
        let mut step =
            Step { event, now_ns, before, after, result: 0, emit: 0, reason: String::new() };
        step.result = step.run(calls, &mut state, &mut call);
        let reason = call.reason.split(|byte| *byte == 0).next().unwrap_or_default();
        (step.after, step.emit, step.reason) =
            (state.clone(), call.emit, String::from_utf8_lossy(reason).into());
        let (result, is_long) = (step.result, number % 100 == 99);
        steps.push(step);
        if result != abi::OK && result != abi::FAILED {
            break;
        } else if result == abi::FAILED || is_long {
            state = fresh.clone();
        }
    }
    steps
}

pub(super) fn test(
    record: &Record<'_>,
    calls: BlockCalls,
    interface: &Arc<Interface>,
    initial: &[u8],
) {
    let mut steps = Vec::new();
    let survives = record.check("survives any input", || {
        steps = series(calls, interface, initial);
        let refused = steps.iter().filter(|step| step.result == abi::FAILED).count();
        match steps.last() {
            Some(last) if last.result > abi::FAILED => {
                Err(format!("{}: {}", last.describe(interface), last.reason))
            }
            Some(last) if refused == steps.len() => {
                Err(format!("every call failed: {}", last.reason))
            }
            _ => Ok(format!("{} calls, of which it refused {refused}", steps.len())),
        }
    });
    if !survives {
        return record.skip("the other checks", "they need a block that runs");
    }
    let for_each = |check: &str, flaw: &dyn Fn(&Step) -> Option<String>| {
        let first = || {
            steps
                .iter()
                .find_map(|step| Some(format!("{}: {}", step.describe(interface), flaw(step)?)))
        };
        record.check(check, || first().map_or(Ok(String::new()), Err));
    };
    for_each("emits what it declares", &|step| {
        let input = Some(&interface.inputs[step.event]).filter(|_| step.result == abi::OK)?;
        match (input.emits & !step.emit, step.emit & !(input.emits | input.may_emit)) {
            (0, 0) => None,
            (0, surplus) => Some(format!("it emitted {}", interface.names(surplus))),
            (missing, _) => Some(format!("it did not emit {}", interface.names(missing))),
        }
    });
    for_each("writes only its outputs and state, with valid values", &|step| {
        let mut after = step.after.clone();
        let mut guards = after[..GUARD].iter().chain(&after[GUARD + interface.size..]);
        if guards.any(|byte| *byte != GUARD_BYTE) {
            return Some("it wrote outside its variables".into());
        }
        let input =
            Step::differing(interface, &step.before, &step.after).find(|own| own.is_input());
        let invalid = interface.variables.iter().find(|own| !own.mend(&mut after[GUARD..]));
        let invalid = invalid.map(|own| format!("{} is no valid {}", own.name, own.data_type));
        input.map(|own| format!("it changed the input {}", own.name)).or(invalid)
    });
    for_each("keeps all its state in its variables", &|step| {
        let (mut again, mut call) = (step.before.clone(), BlockCalls::call());
        let is_same =
            step.run(calls, &mut again, &mut call) == step.result && call.emit == step.emit;
        let differing =
            Step::differing(interface, &again, &step.after).next().map(|own| own.name.as_str());
        let what = differing.or((!is_same).then_some("its outcome"))?;
        Some(format!("{what} differs when the call is repeated, so a swap would lose something"))
    });
    record.check("keeps to its execution time", || time(calls, interface, &steps));
    test_real_time(record, calls, interface, steps);
}

fn time(calls: BlockCalls, interface: &Interface, steps: &[Step]) -> Result<String, String> {
    let idle = (0..1000).map(|_| Instant::now().elapsed()).min().unwrap_or_default();
    let (mut worst, mut call) = (vec![0; interface.inputs.len()], BlockCalls::call());
    for step in steps {
        let mut once = |_| {
            let mut scratch = step.before.clone();
            let began = Instant::now();
            step.run(calls, &mut scratch, &mut call);
            began.elapsed().saturating_sub(idle).as_nanos() as u64
        };
        let mut fastest = || (0..TIMINGS).map(&mut once).min().unwrap_or(0);
        let (mut time, began) = (fastest(), Instant::now());
        let (worst, allowed) = (&mut worst[step.event], interface.inputs[step.event].execution_ns);
        while time > allowed && *worst <= allowed && began.elapsed() < PATIENCE {
            std::thread::sleep(PAUSE);
            time = time.min(fastest());
        }
        *worst = time.max(*worst);
    }
    let pairs = || interface.inputs.iter().zip(&worst);
    let times =
        pairs().map(|(own, time)| format!("{} took {time} of {} ns", own.name, own.execution_ns));
    let times = times.collect::<Vec<_>>().join(", ");
    if pairs().all(|(own, time)| *time <= own.execution_ns) { Ok(times) } else { Err(times) }
}

/// Each check has a new thread, on which a plugin's thread-local data does not exist yet.
fn test_real_time(record: &Record<'_>, calls: BlockCalls, interface: &Interface, steps: Vec<Step>) {
    const SYSTEM_CALLS: &str = "makes no system call";
    let steps = Arc::new(steps);
    let replay = || {
        let (steps, mut call) = (steps.clone(), BlockCalls::call());
        let mut scratch = steps.first().map_or(Aligned::of(&[]), |step| step.before.clone());
        move |index: usize| {
            scratch.copy_from_slice(&steps[index].before);
            steps[index].run(calls, &mut scratch, &mut call);
        }
    };
    let judge = |offence: Option<(usize, String)>| {
        offence.map_or(Ok(String::new()), |(at, what)| {
            Err(format!("{}: {what}", steps[at].describe(interface)))
        })
    };
    record.check("does not allocate or lock", || {
        judge(sandbox::forbidden_calls(steps.len(), replay())?)
    });
    match sandbox::system_calls(steps.len(), replay()) {
        Ok(offence) => _ = record.check(SYSTEM_CALLS, || judge(offence)),
        Err(why) => record.skip(SYSTEM_CALLS, &why),
    }
}
