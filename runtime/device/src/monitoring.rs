//! Looking at a device: values, watches and its status. None of this waits for a verification.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use bumpless_compiler::code::CHART_VARIABLE;
use bumpless_engine::Program;
use bumpless_linker::codes;
use bumpless_model::command::{Action, Reading, Reason, Refusal, Reply, RunState, Watched};
use bumpless_model::report::{ContainerStatus, Counters, REPORT_FORMAT, Status, VariableInfo};
use bumpless_model::{Elementary, Span, Value};

use crate::application::refusal;
use crate::change::unknown_resource;
use crate::locate::{Located, Target, locate};
use crate::station::{Link, SILENCE, Station};
use crate::{Device, os};

const MAX_WATCHES: usize = 10_000;
/// The status names at most this many blocks that lost events.
const MAX_LOSERS: usize = 1000;

/// The management protocol shows a chart's state as its index.
fn for_protocol(pin: &str, reading: Reading) -> Reading {
    match reading {
        Reading::Data { value, forced, generic }
            if pin.to_ascii_uppercase().ends_with(CHART_VARIABLE) =>
        {
            Reading::Data {
                value: Value::from_bits(Elementary::Int, value.as_ref().bits()),
                forced,
                generic,
            }
        }
        other => other,
    }
}

impl Station {
    /// The program, with one block for each path that users know.
    fn visible_blocks(&self) -> (Arc<Program>, Vec<u32>) {
        let link = self.link.lock();
        let (program, mode) = (link.program.clone(), link.mode());
        drop(link);
        let blueprint = program.blueprint();
        let is_visible = |block: &u32| {
            blueprint.modes.is_empty()
                || blueprint.probe != Some(*block)
                    && program.block(mode, &blueprint.blocks[*block as usize].path) == Some(*block)
        };
        let blocks = (0..blueprint.blocks.len() as u32).filter(is_visible).collect();
        (program, blocks)
    }
}

impl Device {
    pub(crate) fn station(&self, name: &str) -> Option<Arc<Station>> {
        self.stations.read().iter().find(|station| station.name == name).cloned()
    }

    /// Copies the values out between two blocks, all at one instant.
    fn sample(&self, link: &mut Link, places: &[Option<Located<'_>>]) -> Vec<Option<Reading>> {
        let ranges: Vec<Range<usize>> = places.iter().flatten().map(Located::range).collect();
        // Filled with ones, so that its pages are in place before the container writes to them.
        let copy = vec![1u8; ranges.iter().map(Range::len).sum()];
        let sampled = link.visit((ranges, copy), |container, (ranges, copy)| {
            copy.clear();
            ranges
                .iter()
                .for_each(|range| copy.extend_from_slice(&container.memory()[range.clone()]));
        });
        let copy = sampled.map(|(_, copy)| copy).unwrap_or_default();
        let mut rest = &copy[..];
        let millis = ((self.setup.clock.now() - self.started) / 1_000_000) as u64;
        let reading = |place: &Option<Located<'_>>| {
            let place = place.as_ref()?;
            let bytes = rest.split_off(..place.range().len())?;
            Some(match place.target {
                Target::Variable { data_type, .. } => Reading::Data {
                    value: Value { data_type: data_type.clone(), bytes: bytes.to_vec() },
                    forced: !link.forces.is_empty() && link.forces.contains_key(&place.spelling()),
                    generic: place.is_generic(),
                },
                _ => Reading::Event { count: u32::from_le_bytes(*bytes.first_chunk()?), millis },
            })
        };
        places.iter().map(reading).collect()
    }

    pub(crate) fn read_paths(&self, paths: &[&str]) -> Vec<Option<Reading>> {
        let mut readings = vec![None; paths.len()];
        for station in self.stations().iter() {
            let inside = |(index, path): (usize, &&'_ str)| {
                Some((index, path.strip_prefix(&station.name)?.strip_prefix('.')?.to_owned()))
            };
            let (indices, pins): (Vec<_>, Vec<_>) =
                paths.iter().enumerate().filter_map(inside).unzip();
            if !indices.is_empty() {
                let mut link = station.link.lock();
                let program = link.program.clone();
                let places: Vec<_> = pins
                    .iter()
                    .map(|pin| locate(&program, link.mode(), pin, &Span::default()).ok())
                    .collect();
                indices
                    .into_iter()
                    .zip(self.sample(&mut link, &places))
                    .for_each(|(index, own)| readings[index] = own);
            }
        }
        readings
    }

    /// Reads a pin, or adds or removes its watch.
    pub(crate) fn monitor_pin(
        &self,
        station: &Station,
        action: &Action,
        pin: &str,
        span: &Span,
    ) -> Result<Reply, Refusal> {
        let mut link = station.link.lock();
        if matches!(action, Action::RemoveWatch { .. }) && link.watches.shift_remove(pin) {
            return Ok(Reply::Done);
        }
        let program = link.program.clone();
        let place = locate(&program, link.mode(), pin, span)?;
        let refuse =
            |reason, code, message: String, help| Err(refusal(reason, code, span, message, help));
        match action {
            Action::AddWatch { .. }
                if link.watches.len() >= MAX_WATCHES && !link.watches.contains(pin) =>
            {
                let message = format!("a resource cannot have more than {MAX_WATCHES} watches");
                refuse(Reason::Overflow, crate::codes::LIMIT, message, "remove some")
            }
            Action::AddWatch { .. } => {
                link.watches.insert(pin.to_owned());
                Ok(Reply::Done)
            }
            Action::RemoveWatch { .. } => refuse(
                Reason::NoSuchObject,
                codes::UNKNOWN_PIN,
                format!("{pin} is not watched"),
                "spell it as when it was added",
            ),
            _ => match self
                .sample(&mut link, &[Some(place)])
                .pop()
                .flatten()
                .map(|own| for_protocol(pin, own))
            {
                Some(Reading::Data { value, .. }) => {
                    Ok(Reply::Value { pin: pin.to_owned(), value })
                }
                _ => refuse(
                    Reason::NoSuchObject,
                    codes::KIND_MISMATCH,
                    format!("{pin} has no value"),
                    "watch an event to see its count",
                ),
            },
        }
    }

    pub(crate) fn read_watches(&self, resource: &str, span: &Span) -> Result<Reply, Refusal> {
        let stations = match resource {
            "" => self.stations(),
            name => Arc::from([self.station(name).ok_or_else(|| unknown_resource(name, span))?]),
        };
        let mut all = Vec::new();
        for station in stations.iter() {
            let mut link = station.link.lock();
            if link.watches.is_empty() {
                continue;
            }
            let (program, pins) = (link.program.clone(), link.watches.clone());
            let found = pins
                .iter()
                .filter_map(|pin| Some((pin, locate(&program, link.mode(), pin, span).ok()?)));
            let mut found: Vec<_> = found.collect();
            found.sort_by_key(|(_, place)| place.block);
            let names: Vec<_> =
                found.iter().map(|(pin, place)| pin.split_at(place.block_path().len())).collect();
            let places: Vec<_> = found.into_iter().map(|(_, place)| Some(place)).collect();
            for ((block, port), reading) in names.into_iter().zip(self.sample(&mut link, &places)) {
                all.extend(reading.map(|reading| Watched {
                    resource: station.name.clone(),
                    block: block.to_owned(),
                    port: port[1..].to_owned(),
                    reading: for_protocol(port, reading),
                }));
            }
        }
        Ok(Reply::Watches(all))
    }

    pub(crate) fn list_variables(&self) -> Arc<[VariableInfo]> {
        let mut variables = Vec::new();
        for station in self.stations().iter() {
            let (program, blocks) = station.visible_blocks();
            for index in blocks {
                let block = &program.blueprint().blocks[index as usize];
                variables.extend(program.code(index).variables.iter().map(|slot| VariableInfo {
                    resource: station.name.clone(),
                    block: block.path.clone(),
                    name: slot.name.clone(),
                    data_type: slot.data_type.clone(),
                }));
            }
        }
        variables.into()
    }

    /// The blocks of all modes, each as its resource and its path. One that a mode replaces comes twice.
    pub fn blocks(&self) -> Vec<(String, String)> {
        let mut blocks = Vec::new();
        for station in self.stations().iter() {
            let program = station.program();
            let blueprint = program.blueprint();
            let own =
                (0..).zip(&blueprint.blocks).filter(|(index, _)| blueprint.probe != Some(*index));
            blocks.extend(own.map(|(_, block)| (station.name.clone(), block.path.clone())));
        }
        blocks
    }

    /// Has the types of the project that runs now. It waits for a transaction under way.
    pub fn linker(&self) -> Arc<bumpless_linker::Linker> {
        self.manager.lock().edition.linker().clone()
    }

    /// The event and data pins of all blocks, each as its resource and `Block.PIN`.
    pub fn pins(&self) -> Vec<(String, String)> {
        let mut pins = Vec::new();
        for station in self.stations().iter() {
            let (program, blocks) = station.visible_blocks();
            for index in blocks {
                let block = &program.blueprint().blocks[index as usize];
                let signature = &program.code(index).signature;
                let events = signature
                    .event_inputs
                    .iter()
                    .chain(&signature.event_outputs)
                    .map(|event| &event.name);
                let names = events.chain(signature.pins.iter().map(|pin| &pin.name));
                pins.extend(
                    names.map(|name| (station.name.clone(), format!("{}.{name}", block.path))),
                );
            }
        }
        pins
    }

    /// All bytes of each container's memory.
    pub fn memories(&self) -> Vec<Vec<u8>> {
        let copy = |station: &Arc<Station>| {
            let mut link = station.link.lock();
            let size = link.visit(0, |container, size| *size = container.memory().len())?;
            link.visit(vec![1; size], |container, bytes| bytes.copy_from_slice(container.memory()))
        };
        self.stations().iter().filter_map(copy).collect()
    }

    pub(crate) fn collect_status(&self) -> Status {
        Status {
            format: REPORT_FORMAT,
            device: self.setup.name.clone(),
            version: self.version(),
            uptime_ns: self.setup.clock.now() - self.started,
            containers: self
                .stations()
                .iter()
                .map(|station| self.container_status(station))
                .collect(),
            io: self.io().status(),
            plugins: self.field.plugins(),
            agent: self.board().map(|board| board.status()),
            coordination: self.coordination_status(),
            probation_ns: self.probation_end().map(|end| (end - self.setup.clock.now()).max(0)),
            store: self.store_status.lock().clone(),
        }
    }

    fn container_status(&self, station: &Station) -> ContainerStatus {
        let mut link = station.link.try_lock_for(2 * SILENCE);
        let nothing = |state| (state, Counters::default(), Vec::with_capacity(MAX_LOSERS));
        let seen = link.as_mut().and_then(|link| {
            link.glance(nothing(RunState::Idle), |container, (state, counters, lost)| {
                (*state, *counters) = (container.state(), container.counters());
                lost.extend(container.lost_by_source().take(MAX_LOSERS));
            })
        });
        let is_stuck = seen.is_none() && link.as_mut().is_none_or(|link| link.is_stuck());
        let (state, counters, lost) = seen.unwrap_or_else(|| nothing(RunState::Killed));
        let known = link.map(|link| {
            let path = |block: u32| link.program.blueprint().blocks[block as usize].path.clone();
            let lost = lost.into_iter().map(|(block, count)| (path(block), count)).collect();
            (link.block_count(), link.forces.keys().cloned().collect(), lost)
        });
        let (blocks, forced, lost_by_source) = known.unwrap_or_default();
        let stuck = is_stuck.then(|| format!("it is stuck in a block, and silent for {SILENCE:?}"));
        let mut journal = station.journal.lock();
        journal.catch_up(self.setup.clock.now());
        let actual = station
            .thread
            .map(|thread| os::policy(thread).map_or_else(|_| "none".into(), |own| own.to_string()));
        ContainerStatus {
            name: station.name.clone(),
            state,
            blocks,
            requested_policy: station.wish.lock().policy.to_string(),
            actual_policy: actual.unwrap_or_else(|| "simulated".into()),
            counters,
            latency: station.gauges.latency.read(),
            execution: station.gauges.execution.read(),
            load: station.gauges.load.load(Ordering::Relaxed) as f64 / 1e6,
            lost_by_source,
            last_fault: stuck.or_else(|| journal.last_fault.clone()),
            forced,
        }
    }
}
