//! Plays a recording on a container of its own, whose services only repeat what they did.

use std::collections::VecDeque;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, PoisonError};

use bumpless_compiler::BlockCode;
use bumpless_compiler::direct::Direct;
use bumpless_linker::Blueprint;
use bumpless_model::Diagnostic;
use bumpless_model::command::RunState;

use super::{Entry, Recorder, Recording};
use crate::service::{Block, Doorbell, Provider, Service, ServiceSpec};
use crate::{Container, Force, Preparation, Program, Rules, Step, Swap, Tier};

pub struct Replayed {
    /// As it was just before the fault policy acted, or else at the end of the recording.
    pub container: Container,
    pub fault: Option<String>,
    /// The blocks whose bytes are not the recorded ones.
    pub differing: Vec<String>,
    /// On the container's clock.
    pub began: bumpless_model::Nanos,
}

/// All services take their turns at one list, as they did.
#[derive(Clone)]
struct Player {
    deeds: Arc<Mutex<VecDeque<Entry<'static>>>>,
    plugins: Arc<dyn Provider>,
}

impl Player {
    fn repeat(&self, block: &mut dyn Block) {
        let mut deeds = self.deeds.lock().unwrap_or_else(PoisonError::into_inner);
        while let Some(deed) = deeds.pop_front() {
            match deed {
                Entry::Set { offset, size, bytes } => {
                    let place =
                        block.instance().iter_mut().skip(offset as usize).take(size as usize);
                    let padded = bytes.0.iter().copied().chain(std::iter::repeat(0));
                    place.zip(padded).for_each(|(own, new)| *own = new);
                }
                Entry::Emit(output) => block.emit(output as usize),
                // A recording ends at its first fault, so this leaks once.
                Entry::Fail(cause) => block.fail(cause.into_owned().leak()),
                _ => return,
            }
        }
    }
}

impl Service for Player {
    fn on_event(&mut self, _: usize, block: &mut dyn Block) {
        self.repeat(block);
    }

    fn on_wake(&mut self, block: &mut dyn Block) -> bool {
        self.repeat(block);
        false
    }

    fn on_state(&mut self, _: RunState, block: &mut dyn Block) {
        self.repeat(block);
    }

    fn on_takeover(&mut self, block: &mut dyn Block) {
        self.repeat(block);
    }
}

impl Provider for Player {
    fn create(&self, _: &ServiceSpec<'_>) -> Option<Result<Box<dyn Service>, Diagnostic>> {
        Some(Ok(Box::new(self.clone())))
    }

    fn direct(&self, code: &BlockCode) -> Option<Direct> {
        self.plugins.direct(code)
    }
}

impl Doorbell for Player {
    fn ring(&self) {}
}

/// `plugins` has the function blocks that native code calls, which run again. The error says what
/// does not fit the blueprint.
pub fn replay(
    blueprint: Arc<Blueprint>,
    plugins: Arc<dyn Provider>,
    recording: &Recording,
) -> Result<Replayed, String> {
    let (deeds, inputs): (VecDeque<_>, _) =
        recording.entries.iter().cloned().partition(Entry::is_from_service);
    let player = Arc::new(Player { deeds: Arc::default(), plugins });
    let mut container = Container::default();
    let preparation = Preparation {
        running: &container.program().clone(),
        blueprint,
        providers: &[player.clone() as Arc<dyn Provider>],
        doorbell: &(player.clone() as Arc<dyn Doorbell>),
        rules: Rules { modes: (0, 0), mapping: None, returning: None },
    };
    let swap = Swap::prepare_for(Tier::General, preparation);
    let mut swap =
        swap.map_err(|errors| errors.iter().map(ToString::to_string).collect::<String>())?;
    _ = container.commit(&mut swap, &mut Vec::new(), &[]);
    *player.deeds.lock().unwrap_or_else(PoisonError::into_inner) = deeds;

    let (program, mut inputs) = (container.program().clone(), Vec::from(inputs));
    inputs
        .iter_mut()
        .try_for_each(|input| adapt(input, &program, recording))
        .ok_or("it names something that the application does not have")?;
    let (head, inputs) = inputs.split_at(inputs.iter().take_while(|own| is_state(own)).count());
    container.restore(head, recording)?;
    let began = container.now();
    // This one is only there to catch the state at the fault.
    let tape = program.memory_size.max(1 << 20);
    container.recorder = Recorder::new(&program, tape, Box::new(()));
    for input in inputs {
        container.tend_recorder(true);
        container.repeat(input);
        if container.counters.faults > 0 {
            break;
        }
    }
    let caught = container.take_recording();
    let fault = caught.as_ref().and_then(|own| own.fault).map(|own| own.describe(&program));
    caught.iter().for_each(|own| container.version.memory.write(0, &own.memory_at_fault));
    let differing = (0..)
        .zip(&recording.blocks)
        .filter(|(index, own)| container.memory()[program.instance(*index)] != *own.at_fault.0);
    let differing = differing.map(|(_, own)| own.path.clone()).collect();
    Ok(Replayed { container, fault, differing, began })
}

fn is_state(entry: &Entry<'_>) -> bool {
    matches!(
        entry,
        Entry::Begin { .. } | Entry::Armed { .. } | Entry::Queued { .. } | Entry::Forces(_)
    )
}

/// Moves an address to where its block lies now. `None` if an index means nothing.
fn adapt(entry: &mut Entry<'_>, program: &Program, recording: &Recording) -> Option<()> {
    let code = |block: u32| program.places.get(block as usize).map(|_| program.code(block));
    let has_mode = |mode: u32| (mode as usize) < program.blueprint().modes.len().max(1);
    let fits = match entry {
        Entry::Begin { mode, .. } | Entry::Mode(mode) => has_mode(*mode),
        Entry::Armed { block, .. } => program.timer_blocks.contains(&Some(*block)),
        Entry::Wake(block) => program.service_blocks.contains(&Some(*block)),
        Entry::Queued { event, .. } => {
            let origin = event.urgency.and_then(|(_, chain)| chain?.origin);
            (event.edge as usize) < program.edges.len() && code(origin.unwrap_or(0)).is_some()
        }
        Entry::Forces(forces) => forces.iter().all(|Force { block, variable, bytes }| {
            let slot = code(*block).and_then(|code| code.variables.get(*variable));
            slot.is_some_and(|own| own.range().len() == bytes.len())
        }),
        Entry::Step(step) => match step.to_mut() {
            Step::Write { address, bytes } => {
                let offset = |(block, own): (u32, &super::RecordedBlock)| {
                    let offset = address.checked_sub(own.address)? as usize;
                    let place = code(block).map(|_| program.instance(block))?;
                    (offset + bytes.len() <= place.len()).then_some(place.start + offset)
                };
                *address = (0..).zip(&recording.blocks).find_map(offset)? as u32;
                true
            }
            Step::Operate(_, block) => code(block.unwrap_or(0)).is_some(),
            Step::Warm(block) | Step::TriggerOutput { block, .. } => code(*block).is_some(),
            Step::TriggerInput(at) => (at.entry as usize) < code(at.block)?.entries.len(),
        },
        _ => true,
    };
    fits.then_some(())
}

impl Container {
    fn restore(&mut self, head: &[Entry<'_>], recording: &Recording) -> Result<(), String> {
        let program = self.program().clone();
        let Some(&Entry::Begin { now, epoch, state, mode }) = head.first() else {
            return Err("it has no beginning".into());
        };
        self.rewind(now, state, mode as usize);
        self.set_epoch(epoch);
        if recording.blocks.len() != program.places.len() {
            return Err("it has another number of blocks than the application".into());
        }
        for ((index, own), block) in (0..).zip(&recording.blocks).zip(&program.blueprint().blocks) {
            let place = &mut self.memory_mut()[program.instance(index)];
            if (&own.path, own.at_start.0.len()) != (&block.path, place.len()) {
                return Err(format!("its block {} is not that of the application", own.path));
            }
            place.copy_from_slice(&own.at_start.0);
        }
        let mut head = head.to_vec();
        head.sort_by_key(|own| match own {
            Entry::Armed { order, .. } | Entry::Queued { order, .. } => *order,
            _ => 0,
        });
        for entry in &head {
            match *entry {
                Entry::Armed { block, due, .. } => {
                    self.timers.arm(program.places[block as usize].slot, due);
                }
                Entry::Queued { event, .. } => self.put_event(event),
                _ => self.repeat(entry),
            }
        }
        Ok(())
    }

    fn repeat(&mut self, input: &Entry<'_>) {
        match input {
            Entry::Run(count) => {
                let end = self.counters.events.saturating_add(*count);
                while self.counters.events < end && !self.is_quiet() && self.counters.faults == 0 {
                    self.run(1, &AtomicBool::new(false));
                }
            }
            // Not by `set_time`: whether a chain was late is among the inputs.
            Entry::Clock { now, epoch } => {
                let machine = &mut self.version.memory.machine;
                machine.now = machine.now.wrapping_add(*now);
                machine.epoch = machine.epoch.wrapping_add(*epoch);
            }
            Entry::Timers => self.release_timers(),
            Entry::Wake(block) => {
                self.deliver(*block);
                self.enforce_fault_policy();
            }
            Entry::Step(step) => self.take_step(step),
            Entry::Forces(forces) => self.exchange_forces(&mut forces.to_vec()),
            Entry::Mode(mode) => self.switch_mode(*mode as usize),
            Entry::Conditions => self.evaluate_conditions(),
            Entry::Alarm(alarm) => self.raise(*alarm),
            Entry::Watchdog => self.trip_watchdog(),
            _ => {}
        }
    }
}
