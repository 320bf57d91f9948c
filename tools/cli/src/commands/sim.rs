//! `bumpless sim`

mod replay;

use bumpless_model::Nanos;
use bumpless_model::command::Reading;
use bumpless_model::literal::{OneLine, TimeLiteral};
use bumpless_model::report::Management;
use bumpless_simulator::{Ending, MAX_WORK_AT_ONCE, Simulation, Trigger};
use serde_json::{Map, Value, json};

pub use self::replay::Replay;
use crate::arguments::Sim;
use crate::exit::{Exit, Failure, Outcome};
use crate::output::{self, say};
use crate::project;
use crate::system::System;

/// A pin, with the path that users know it by.
struct Pin {
    path: String,
    device: usize,
    resource: String,
    pin: String,
}

impl System {
    /// A path that would name several pins gets the container's name in front, then the device's.
    fn pins(&self) -> Vec<Pin> {
        let mut pins = Vec::new();
        for (device, host) in self.hosts.iter().enumerate() {
            pins.extend(host.device.pins().into_iter().map(|(resource, pin)| {
                let path = if self.paths_name_containers {
                    format!("{resource}.{pin}")
                } else {
                    pin.clone()
                };
                Pin { path, device, resource, pin }
            }));
        }
        let longer: [&dyn Fn(&Pin) -> String; 2] =
            [&|own| format!("{}.{}", own.resource, own.pin), &|own| self.full_path(own)];
        for lengthen in longer {
            let mut owners =
                std::collections::HashMap::<String, std::collections::HashSet<_>>::new();
            pins.iter().for_each(|own| {
                _ = owners
                    .entry(own.path.clone())
                    .or_default()
                    .insert((own.device, own.resource.clone()))
            });
            pins.iter_mut()
                .filter(|own| owners[&own.path].len() > 1)
                .for_each(|own| own.path = lengthen(own));
        }
        pins
    }

    fn full_path(&self, pin: &Pin) -> String {
        format!("{}.{}.{}", self.hosts[pin.device].device.name(), pin.resource, pin.pin)
    }

    fn trigger(&self, pins: &[Pin], (path, at): &(String, Nanos)) -> Result<Trigger, Failure> {
        let is_named = |pin: &Pin, same: fn(&str, &str) -> bool| {
            [&pin.path, &format!("{}.{}", pin.resource, pin.pin), &self.full_path(pin)]
                .iter()
                .any(|own| same(own, path))
        };
        let exact = pins.iter().find(|pin| is_named(pin, |one, other| one == other));
        let found =
            exact.or_else(|| pins.iter().find(|pin| is_named(pin, str::eq_ignore_ascii_case)));
        let is_event = |pin: &&Pin| {
            let readings =
                self.hosts[pin.device].device.read(&[&format!("{}.{}", pin.resource, pin.pin)]);
            matches!(readings[..], [Some(Reading::Event { .. })])
        };
        let Pin { device, resource, pin, .. } = found.filter(is_event).ok_or_else(|| {
            let block = path.rsplit_once('.').map_or(path.as_str(), |(block, _)| block);
            let near = pins.iter().filter(|pin| pin.path.contains(block)).filter(is_event);
            let mut near: Vec<_> = near.take(8).map(|pin| pin.path.as_str()).collect();
            if near.is_empty() {
                near.extend(
                    pins.iter().rev().filter(is_event).take(1).map(|pin| pin.path.as_str()),
                );
            }
            Failure::usage(
                format!("--trigger {path} names no event"),
                format!("write a path such as {}", near.join(", ")),
            )
        })?;
        Ok(Trigger { device: *device, resource: resource.clone(), pin: pin.clone(), at: *at })
    }

    fn readings(&self) -> Vec<(String, Reading)> {
        let pins = self.pins();
        let of_device = |pins: &[Pin]| {
            let paths: Vec<_> =
                pins.iter().map(|own| format!("{}.{}", own.resource, own.pin)).collect();
            self.hosts[pins[0].device]
                .device
                .read(&paths.iter().map(String::as_str).collect::<Vec<_>>())
        };
        let readings = pins.chunk_by(|one, next| one.device == next.device).flat_map(of_device);
        pins.iter()
            .zip(readings)
            .filter_map(|(pin, reading)| Some((pin.path.clone(), reading?)))
            .collect()
    }
}

pub fn sim(arguments: &Sim) -> Outcome {
    if let Some(path) = &arguments.replay.replay {
        return replay::replay(arguments, path);
    }
    let libraries = &arguments.libraries;
    let project =
        project::load(Some(&arguments.project), &libraries.types.folders, &libraries.plugins)?;
    output::diagnostics(&project.warnings);
    let simulation = Simulation::starting_at(0);
    let system = System::start(&project, &simulation)?;
    output::diagnostics(&system.warnings);
    let pins = if arguments.triggers.is_empty() { Vec::new() } else { system.pins() };
    let triggers = arguments
        .triggers
        .iter()
        .map(|own| system.trigger(&pins, own))
        .collect::<Result<_, _>>()?;
    let devices = system.devices();
    let ending = simulation
        .run(&devices, &system, triggers, arguments.duration)
        .map_err(|refusal| refusal.diagnostics)?;

    let time = TimeLiteral(simulation.elapsed());
    let containers: Vec<_> = devices.iter().flat_map(|device| device.status().containers).collect();
    let faults: Vec<_> = containers.iter().filter_map(|own| own.last_fault.as_ref()).collect();
    let (mut events, mut values) = (Map::new(), Map::new());
    for (path, reading) in system.readings() {
        match (reading, arguments.json) {
            (Reading::Event { count, .. }, true) => _ = events.insert(path, count.into()),
            (Reading::Data { value, .. }, true) => {
                _ = values.insert(path, Value::String(value.to_string()))
            }
            (Reading::Event { count, .. }, false) => {
                say!("{:<40} {}", OneLine(path).to_string(), output::counted(count, "event"))
            }
            (Reading::Data { value, .. }, false) => {
                say!("{:<40} {value}", OneLine(path).to_string())
            }
        }
    }
    if arguments.json {
        output::json(
            &json!({"events": events, "values": values, "time": time.to_string(), "faults": faults}),
        );
    }
    match ending {
        Ending::Quiet
            if containers.iter().all(|own| own.counters.cycles == 0)
                && devices.iter().any(|own| own.step().next_due.is_some()) =>
        {
            log::info!("nothing is queued at {time}; to let cyclic timers run, give --for");
        }
        Ending::Horizon => {
            log::info!("stopped at {time} with timers still armed; --for sets the duration")
        }
        Ending::Stuck => log::error!(
            "inconclusive: events were still queued at {time} after {MAX_WORK_AT_ONCE} events and loop passes"
        ),
        Ending::Quiet | Ending::Over => {}
    }
    let has_failed = !faults.is_empty() || system.failed_conditions() > 0;
    Ok(match ending {
        _ if has_failed => Exit::Refused,
        Ending::Stuck => Exit::Inconclusive,
        _ => Exit::Done,
    })
}
