//! Measures execution times, and writes them into the project.

use std::collections::BTreeMap;
use std::path::PathBuf;

use bumpless_formats::MEASURED_FILE;
use bumpless_model::Nanos;
use bumpless_model::report::Management;
use bumpless_simulator::Simulation;

use crate::analyst::measured_platform;
use crate::exit::Failure;
use crate::host::Host;
use crate::output::counted;
use crate::project::Loaded;
use crate::system::System;

/// The folder that takes a project's measured times and its remedy.
pub fn folder(project: &Loaded) -> Result<&PathBuf, Failure> {
    project.sources.companions.folder.as_ref().ok_or_else(|| {
        let help = "give it a project.ron, which can take its networks from a .sys file";
        Failure::usage("this project has no place for times", help)
    })
}

/// Runs each device for `duration` of virtual time as it starts, and as long again in each mode.
pub fn simulate(project: &Loaded, duration: Nanos) -> Result<(), Failure> {
    folder(project)?;
    let simulation = Simulation::starting_at(0);
    let system = System::start(project, &simulation, false, |host| host.device.begin_measuring())?;
    let devices = system.devices();
    let run = || {
        _ = simulation.run(
            &devices,
            &system,
            Vec::new(),
            Some(simulation.elapsed().saturating_add(duration)),
        )
    };
    run();
    for device in &devices {
        for mode in device.status().agent.into_iter().flat_map(|agent| agent.modes) {
            device.select_mode(Some(&mode));
            run();
        }
    }
    save(project, &system.hosts)
}

/// Adds what the devices have measured to what the project has.
pub fn save(project: &Loaded, hosts: &[Host]) -> Result<(), Failure> {
    let seen: BTreeMap<_, _> =
        hosts.iter().map(|own| (own.device.name(), own.device.measurements())).collect();
    let (mut companions, platform) = (project.sources.companions.clone(), measured_platform());
    let count: usize = seen.values().map(BTreeMap::len).sum();
    for (device, times) in seen {
        let known = companions.measured.entry(device.to_owned()).or_default();
        known.platform = platform;
        for (action, time) in times {
            let known = known.execution.entry(action).or_insert(time);
            *known = known.spanning(time);
        }
    }
    let path = folder(project)?.join(MEASURED_FILE);
    super::write(&path, &project.sources.measured_text(&companions))?;
    eprintln!(
        "Wrote the times of {} of event to {}. They are measured, not proven, and count {} times as long.",
        counted(count, "kind"),
        path.display(),
        companions.margin
    );
    Ok(())
}
