//! A simulator's hold on one pin. It needs no transaction, and looks the pin up only once.

use std::ops::Range;
use std::sync::Arc;

use bumpless_engine::{Container, Program, Step};
use bumpless_linker::Destination;
use bumpless_model::{DataType, Span};

use crate::Device;
use crate::locate::{Located, Target, locate};
use crate::station::Station;

pub struct Contact {
    station: Arc<Station>,
    pin: String,
    /// Where it is in this program and mode.
    place: Option<(Arc<Program>, usize, Range<usize>)>,
    /// `None` for an event.
    pub data_type: Option<DataType>,
    pub is_event_output: bool,
}

impl Device {
    /// `pin` is `Block.PIN`. A contact does nothing under a real clock.
    pub fn contact(&self, resource: &str, pin: &str) -> Option<Contact> {
        let station = self.station(resource)?;
        let (program, mode) = (station.program(), station.link.lock().mode());
        let target = locate(&program, mode, pin, &Span::default()).ok()?.target;
        let data_type = match target {
            Target::Variable { data_type, .. } => Some(data_type.clone()),
            _ => None,
        };
        let is_event_output = matches!(target, Target::EventOutput(_));
        Some(Contact { station, pin: pin.to_owned(), place: None, data_type, is_event_output })
    }
}

impl Contact {
    /// Gives `look` the variable's bytes, or those of the event's count.
    pub fn read<T>(&mut self, look: impl FnOnce(&[u8]) -> T) -> Option<T> {
        let mut link = self.station.link.lock();
        let container = &link.runner()?.container;
        let (program, mode) = (container.program(), container.mode());
        self.place.take_if(|(known, own, _)| !Arc::ptr_eq(known, program) || *own != mode);
        if self.place.is_none() {
            let range = locate(program, mode, &self.pin, &Span::default()).ok()?.range();
            self.place = Some((program.clone(), mode, range));
        }
        Some(look(&container.memory()[self.place.as_ref()?.2.clone()]))
    }

    pub fn count(&mut self) -> u32 {
        self.read(|bytes| bytes.first_chunk().copied()).flatten().map_or(0, u32::from_le_bytes)
    }

    fn act(&self, act: impl FnOnce(&mut Container, &Located<'_>)) -> Option<()> {
        let mut link = self.station.link.lock();
        let runner = link.runner()?;
        runner.container.set_time(runner.clock.now());
        let (program, mode) = (runner.container.program().clone(), runner.container.mode());
        act(&mut runner.container, &locate(&program, mode, &self.pin, &Span::default()).ok()?);
        runner.seat.iter_mut().for_each(crate::agent::Seat::look_again);
        Some(())
    }

    pub fn fire(&self) {
        self.act(|container, &Located { block, ref target, .. }| match *target {
            Target::EventInput(entry) => {
                container
                    .take_step(&Step::TriggerInput(Destination { block, entry: entry as u32 }));
            }
            Target::EventOutput(outlet) => {
                container.take_step(&Step::TriggerOutput { block, outlet })
            }
            Target::Variable { .. } => {}
        });
    }

    /// `bytes` is a value of the variable's type.
    pub fn write(&self, bytes: &[u8]) {
        self.act(|container, at| {
            let steps =
                at.write_steps(bytes).into_iter().filter(|_| at.range().len() == bytes.len());
            steps.for_each(|step| container.take_step(&step));
        });
    }

    /// From now on, an event output's events arrive only by [`Self::pass_on`].
    pub fn intercept(&self) {
        self.on_outlet(Container::intercept);
    }

    pub fn pass_on(&self) {
        self.on_outlet(Container::pass_on);
    }

    fn on_outlet(&self, act: fn(&mut Container, u32, usize)) {
        self.act(|container, at| {
            if let Target::EventOutput(outlet) = at.target {
                act(container, at.block, outlet);
            }
        });
    }
}
