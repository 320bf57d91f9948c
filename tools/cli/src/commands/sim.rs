//! `bumpless sim`

mod flight;
mod hunt;
mod pins;
mod replay;
mod world;

use bumpless_model::command::Reading;
use bumpless_model::literal::{OneLine, TimeLiteral};
use bumpless_model::report::Management;
use bumpless_simulator::{Ending, MAX_WORK_AT_ONCE};
use serde_json::{Map, Value, json};

pub use self::replay::Replay;
pub use self::world::World;
use self::world::{Played, Setting};
use crate::arguments::Sim;
use crate::exit::{Exit, Outcome};
use crate::output::{self, say};
use crate::project::{self, Loaded};

fn load(arguments: &Sim) -> Result<Loaded, crate::exit::Failure> {
    let libraries = &arguments.libraries;
    let project =
        project::load(Some(&arguments.project), &libraries.types.folders, &libraries.plugins)?;
    output::diagnostics(&project.warnings);
    Ok(project)
}

/// Prints each pin, and with `--json` also the keys of `more`.
fn print_pins(readings: Vec<(String, Reading)>, is_json: bool, more: Value) {
    let (mut events, mut values) = (Map::new(), Map::new());
    for (path, reading) in readings {
        match (reading, is_json) {
            (Reading::Event { count, .. }, true) => _ = events.insert(path, count.into()),
            (Reading::Data { value, .. }, true) => {
                _ = values.insert(path, value.to_string().into())
            }
            (Reading::Event { count, .. }, false) => {
                say!("{:<40} {}", OneLine(path).to_string(), output::counted(count, "event"))
            }
            (Reading::Data { value, .. }, false) => {
                say!("{:<40} {value}", OneLine(path).to_string())
            }
        }
    }
    if let (true, Value::Object(more)) = (is_json, more) {
        let pins = [("events".to_owned(), events.into()), ("values".to_owned(), values.into())];
        output::json(&pins.into_iter().chain(more).collect::<Map<_, _>>());
    }
}

pub fn sim(arguments: &Sim) -> Outcome {
    if bumpless_store::is_flight(&arguments.project) {
        return flight::replay(arguments);
    } else if let Some(path) = &arguments.replay.replay {
        return replay::replay(arguments, path);
    }
    let project = load(arguments)?;
    let setting = Setting::of(arguments, &project);
    if let Some(method) = arguments.world.inject {
        return hunt::hunt(arguments, &project, &setting, method);
    }
    report(arguments, setting.play(arguments, &project, None)?)
}

fn report(arguments: &Sim, Played { system, ending, time, findings, .. }: Played) -> Outcome {
    output::diagnostics(&system.warnings);
    let (time, devices) = (TimeLiteral(time), system.devices());
    let containers: Vec<_> = devices.iter().flat_map(|device| device.status().containers).collect();
    let faults: Vec<_> = containers.iter().filter_map(|own| own.last_fault.as_ref()).collect();
    let more = json!({"time": time.to_string(), "faults": faults, "findings": findings});
    print_pins(system.readings(), arguments.json, more);
    findings.iter().filter(|_| !arguments.json).for_each(|own| say!("{}", hunt::describe(own)));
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
    let has_failed = !faults.is_empty() || system.failed_conditions() > 0 || !findings.is_empty();
    Ok(match ending {
        _ if has_failed => Exit::Refused,
        Ending::Stuck => Exit::Inconclusive,
        _ => Exit::Done,
    })
}
