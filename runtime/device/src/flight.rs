//! Gives each container its flight recorder, stores what that holds after a fault, and plays it.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use bumpless_engine::Program;
use bumpless_engine::recorder::{Recorder, Recording, replay};
use bumpless_model::command::Reading;
use bumpless_model::project::DeviceSpec;
use bumpless_model::{Diagnostic, Nanos, Span, Value};
use bumpless_store::{Flight, Version};

use crate::application::Application;
use crate::edition::Edition;
use crate::keeper::{stored, unusable};
use crate::station::Station;
use crate::{Device, agent, codes};

/// A container whose faults keep coming gets one recording in this time, to spare the disk.
const GAP: Nanos = 10_000_000_000;

/// What a recorder's container runs.
type Label = (Arc<Edition>, Arc<Application>);

/// The end of a recording that was played.
pub struct Landing {
    pub time: String,
    pub device: String,
    pub container: String,
    pub duration: Nanos,
    pub events: u64,
    pub recorded_fault: String,
    pub fault: Option<String>,
    /// The size of the state, and the blocks in which it is not as recorded.
    pub bytes: usize,
    pub differing: Vec<String>,
    /// Every event and variable, as `Container.Block.PIN`.
    pub readings: Vec<(String, Reading)>,
}

impl Device {
    /// From the next version on, each container whose state has at most this many bytes is recorded
    /// on two tapes of that size.
    pub fn record_flights(&self, tape: usize) {
        self.tape.store(tape, Ordering::Relaxed);
    }

    pub(crate) fn recorder(&self, program: &Arc<Program>, label: Label) -> Option<Box<Recorder>> {
        let tape = Some(self.tape.load(Ordering::Relaxed)).filter(|size| *size > 0)?;
        let recorder = Recorder::new(program, tape, Box::new(label));
        if recorder.is_none() && self.station(&program.blueprint().name).is_none() {
            let name = &program.blueprint().name;
            log::info!("{name} has too much state for the flight recorder; see --recorder");
        }
        recorder
    }

    /// Stores a recording, unless one was stored just before, and hands the recorder back.
    pub(crate) fn land(&self, station: &Station, mut recorder: Box<Recorder>) {
        let (now, mut journal) = (self.setup.clock.now(), station.journal.lock());
        let program = Arc::as_ptr(recorder.program()).addr();
        let is_due = journal.recorded.is_none_or(|(time, own)| now - time >= GAP || own != program);
        if is_due {
            journal.recorded = Some((now, program));
        }
        drop(journal);
        if is_due {
            self.store_flight(&recorder);
        }
        recorder.erase();
        station.link.lock().glance(Some(recorder), |container, recorder| {
            // A swap since then has brought its own.
            if recorder.as_ref().is_some_and(|own| Arc::ptr_eq(own.program(), container.program()))
            {
                container.exchange_recorder(recorder);
            }
        });
    }

    fn store_flight(&self, recorder: &Recorder) -> Option<()> {
        let (edition, application) = recorder.label.downcast_ref::<Label>()?;
        let flight = Flight {
            time: self.time_of_day(),
            device: edition.spec.name.clone(),
            project: edition.sources.bundle.encode(),
            resource: stored(application),
            recording: recorder.recording()?,
        };
        let outcome = self.keeper.lock().store.as_ref()?.save_flight(&flight);
        let line = match &outcome {
            Ok(path) => format!("`bumpless sim {}` replays it", path.display()),
            Err(why) => format!("it is not kept: {why}"),
        };
        log::info!("the fault in {} was recorded; {line}", application.name);
        self.audit("recording", outcome.is_ok(), vec![flight.recording.fault, line], false);
        Some(())
    }

    /// Plays a stored recording, on a device that runs nothing else.
    pub fn replay(&self, path: &Path) -> Result<Landing, Vec<Diagnostic>> {
        let flight: Flight<Recording> = bumpless_store::read_flight(path)
            .map_err(|error| vec![unusable(&error, "copy it from the device again, as it is")])?;
        let Flight { time, device, project, resource, recording } = flight;
        let (sources, spec, _) = self.open_bundle(project.as_bytes(), &device, &|_| Ok(()))?;
        let edition = Edition::new(sources, &DeviceSpec { name: device.clone(), ..spec })?;
        let container = resource.name.clone();
        let version = Version { resources: vec![resource], ..Version::default() };
        let (change, mut diagnostics) = self.stored_resources(&version, &edition, &[]);
        let linked = (change.values().flatten())
            .find_map(|edit| agent::link(&edit.application, &edition, &mut diagnostics));
        let blueprint = linked.ok_or(diagnostics)?.blueprint;
        let plugins = self
            .field
            .plan(&edition.sources.plugins, &[], &|_, own| Ok(Value::zero(own.clone())))?;
        let played = replay(blueprint, plugins, &recording).map_err(|why| {
            let message = format!("{} cannot be played: {why}", path.display());
            let error = Diagnostic::error(codes::BAD_STORE, &Span::default(), message);
            vec![error.help("play it with the plugins of the device that recorded it")]
        })?;
        Ok(Landing {
            duration: played.container.now().saturating_sub(played.began),
            events: played.container.counters().events,
            bytes: recording.blocks.iter().map(|own| own.at_fault.0.len()).sum(),
            readings: readings(&played.container),
            recorded_fault: recording.fault,
            fault: played.fault,
            differing: played.differing,
            time,
            device,
            container,
        })
    }
}

fn readings(container: &bumpless_engine::Container) -> Vec<(String, Reading)> {
    let (program, mut all) = (container.program(), Vec::new());
    let blueprint = program.blueprint();
    for (index, block) in (0..).zip(&blueprint.blocks) {
        if blueprint.probe == Some(index) || !blueprint.is_present(container.mode(), index) {
            continue;
        }
        let (code, bytes) = (program.code(index), &container.memory()[program.instance(index)]);
        let path = |name: &str| format!("{}.{}.{name}", blueprint.name, block.path);
        let events = code.signature.event_inputs.iter().chain(&code.signature.event_outputs);
        let counts = bytes[code.counters.start as usize..].as_chunks().0;
        all.extend(events.zip(counts).map(|(event, count)| {
            (path(&event.name), Reading::Event { count: u32::from_le_bytes(*count), millis: 0 })
        }));
        all.extend(code.variables.iter().map(|slot| {
            let value =
                Value { data_type: slot.data_type.clone(), bytes: bytes[slot.range()].to_vec() };
            (path(&slot.name), Reading::Data { value, forced: false, generic: false })
        }));
    }
    all
}
