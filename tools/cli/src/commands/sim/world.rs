//! One run of a system, with the world that the project and the command line give it.

use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use bumpless_model::simulation::{Arrivals, Component};
use bumpless_model::st::Name;
use bumpless_model::{Diagnostic, Nanos, Span};
use bumpless_simulator::{
    Director, Draw, Ending, Finding, HORIZON, Injection, Master, Simulation, Stage, Trace,
    TraceFormat, Wiring,
};
use bumpless_verifier::Freedom;
use clap::builder::PossibleValuesParser;
use clap::{Args, ValueEnum};

use super::pins::Pin;
use crate::arguments::Sim;
use crate::cases;
use crate::commands::verify::task;
use crate::exit::Failure;
use crate::project::Loaded;
use crate::system::System;

#[derive(Args)]
pub struct World {
    /// Picks the random numbers; the same seed gives the same run
    #[arg(long, value_name = "NUMBER", default_value_t = 1)]
    pub seed: u64,
    /// Fire an event again and again: "PIN=every 1s", "PIN=gap 1s mean 3s" or "PIN=mean 3s"
    #[arg(long, value_name = "PIN=HOW", value_parser = arrive)]
    pub arrive: Vec<(String, Arrivals)>,
    /// Make all arrivals of this kind, with the mean gap that they have
    #[arg(long, value_name = "KIND", value_parser = PossibleValuesParser::new(Arrivals::KINDS))]
    pub arrivals: Option<String>,
    /// Add the plant model of the project's `verify` section, with its rates and chances
    #[arg(long)]
    pub plant: bool,
    /// Write the changes of pins to this .csv or .vcd file
    #[arg(long, value_name = "FILE", conflicts_with = "inject")]
    pub trace: Option<PathBuf>,
    /// Trace only this pin, or the pins below this block
    #[arg(long, value_name = "PIN", requires = "trace")]
    pub watch: Vec<String>,
    /// Delay the components' sensors, actuators and network, and look for blocking and missed bounds
    #[arg(long, value_name = "METHOD", value_enum, conflicts_with = "triggers")]
    pub inject: Option<Method>,
    /// Make this many runs, from --seed on
    #[arg(long, value_name = "COUNT", default_value_t = 1, requires = "inject", value_parser = clap::value_parser!(u64).range(1..=100_000))]
    pub seeds: u64,
    /// Delay only the components of this level
    #[arg(long, value_name = "NUMBER", requires = "inject")]
    pub level: Option<u32>,
    /// Write a scenario for each finding into this folder
    #[arg(long, value_name = "DIR", default_value = "scenarios", requires = "inject")]
    pub scenarios: PathBuf,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Method {
    /// Within each component's critical window
    Guided,
    /// Anything that its deadline allows
    Random,
    /// Measure one against the other, for each kind of arrivals
    Compare,
}

fn arrive(text: &str) -> Result<(String, Arrivals), &'static str> {
    let (pin, how) = text.rsplit_once('=').unwrap_or((text, ""));
    Ok((pin.trim().to_owned(), bumpless_formats::parse_arrivals(how)?))
}

/// With the project and a master, all that decides a run.
#[derive(Clone)]
pub struct Setting {
    pub seed: u64,
    pub arrivals: Vec<(Name, Arrivals)>,
    pub with_plant: bool,
    pub duration: Option<Nanos>,
}

pub struct Played {
    pub system: System,
    pub ending: Ending,
    pub time: Nanos,
    pub findings: Vec<Finding>,
    pub injections: Vec<Injection>,
}

impl Setting {
    pub fn of(arguments: &Sim, project: &Loaded) -> Self {
        let world = &arguments.world;
        let mut arrivals = project.simulate.arrivals.clone();
        for (pin, own) in &world.arrive {
            arrivals.retain(|(earlier, _)| !earlier.is(pin));
            arrivals.push((Name::new(pin, Span::default()), *own));
        }
        let goes_on = !arrivals.is_empty() || world.plant || world.inject.is_some();
        let duration =
            arguments.duration.or(project.simulate.duration).or(goes_on.then_some(HORIZON));
        let own = Self { seed: world.seed, arrivals, with_plant: world.plant, duration };
        world.arrivals.iter().fold(own, |own, kind| own.recast(kind))
    }

    pub fn recast(&self, kind: &str) -> Self {
        let arrivals = self.arrivals.iter().map(|(pin, own)| (pin.clone(), own.recast(kind)));
        Self { arrivals: arrivals.collect(), ..self.clone() }
    }

    pub fn play(
        &self,
        arguments: &Sim,
        project: &Loaded,
        master: Option<Master>,
    ) -> Result<Played, Failure> {
        let simulation = Simulation::starting_at(0);
        let system = System::start(project, &simulation, self.with_plant, |_| ())?;
        let (components, world) = (&project.simulate.components, &arguments.world);
        let names_pins = arguments.triggers.len() + self.arrivals.len() + components.len() > 0;
        let pins = if names_pins || world.trace.is_some() { system.pins() } else { Vec::new() };
        let triggers = arguments.triggers.iter().map(|own| system.trigger(&pins, own));
        let triggers = triggers.collect::<Result<_, _>>()?;
        let mut stage = Stage { seed: self.seed, master, ..Stage::default() };
        for (pin, own) in &self.arrivals {
            stage.arrivals.push((pin.text.to_lowercase(), system.event(&pins, None, pin)?, *own));
        }
        stage.components =
            components.iter().map(|own| wire(&system, &pins, own)).collect::<Result<_, _>>()?;
        if self.with_plant {
            add_chances(arguments, &system, &mut stage)?;
        }
        stage.trace = world
            .trace
            .as_ref()
            .map(|path| trace(path, &world.watch, &system, &pins))
            .transpose()?;
        let director = Director::new(&system, simulation.clock(), stage)?;
        let ending = simulation.run(&system.devices(), &director, triggers, self.duration);
        let ending = ending.map_err(|refusal| refusal.diagnostics)?;
        let ((findings, injections, trace), time) = (director.finish(), simulation.elapsed());
        trace
            .map_or(Ok(()), |own| own.finish(time))
            .map_err(|why| Failure::system("cannot write the trace", &why))?;
        Ok(Played { system, ending, time, findings, injections })
    }
}

fn wire(system: &System, pins: &[Pin], component: &Component) -> Result<Wiring, Diagnostic> {
    let event = |name| system.event(pins, Some(&component.name), name);
    let [sensors, actuators, network] = component.delayed.each_ref().map(|names| {
        names
            .iter()
            .map(|own| system.event_output(pins, &component.name, own))
            .collect::<Result<_, _>>()
    });
    Ok(Wiring {
        component: component.clone(),
        enters: component.enters.iter().map(event).collect::<Result<_, _>>()?,
        leaves: event(&component.leaves)?,
        delayed: [sensors?, actuators?, network?],
    })
}

/// The inputs of the `verify` sections, as far as they say how likely they are.
fn add_chances(arguments: &Sim, system: &System, stage: &mut Stage) -> Result<(), Failure> {
    let libraries = &arguments.libraries;
    let (_, lineages) =
        cases::lineages(&arguments.project, &[], &libraries.types.folders, &libraries.plugins)?;
    for (lineage, host) in lineages.iter().zip(&system.hosts) {
        for input in task(lineage, &mut Vec::new())?.inputs() {
            let pin = format!("{}.{}", input.pin.block, input.pin.variable);
            let name = format!("{}.{}.{pin}", lineage.device, input.pin.container);
            let Some(contact) = host.device.contact(&input.pin.container, &pin) else { continue };
            let values = match (&input.freedom, &contact.data_type) {
                (Freedom::Drawn(values) | Freedom::Set(values), Some(data_type)) => {
                    values.samples(data_type)
                }
                _ => Vec::new(),
            };
            match input.freedom {
                Freedom::Fired { rate: Some(rate), .. } => {
                    stage.arrivals.push((
                        name,
                        contact,
                        Arrivals::Aperiodic { mean: (1e9 / rate) as Nanos },
                    ));
                }
                Freedom::Tossed(chance) => stage.draws.push((name, contact, Draw::Toss(chance))),
                _ if !values.is_empty() => stage.draws.push((name, contact, Draw::Among(values))),
                _ => log::warn!(
                    "{name} is left alone: only rates, and chances and ranges of data, are simulated"
                ),
            }
        }
    }
    Ok(())
}

fn trace(path: &Path, watches: &[String], system: &System, pins: &[Pin]) -> Result<Trace, Failure> {
    let format = match path.extension().map(std::ffi::OsStr::to_ascii_lowercase) {
        Some(own) if own == "csv" => TraceFormat::Csv,
        Some(own) if own == "vcd" => TraceFormat::Vcd,
        _ => {
            let message = format!("the name {} does not tell the trace's format", path.display());
            return Err(Failure::usage(message, "end it in .csv or .vcd"));
        }
    };
    let all = pins.iter().filter(|_| watches.is_empty());
    let mut watched: Vec<_> =
        all.filter_map(|own| Some((own.path.clone(), system.contact(own)?))).collect();
    for path in watches {
        watched.extend(system.watched(pins, path)?);
    }
    watched.sort_by(|one, other| one.0.cmp(&other.0));
    watched.dedup_by(|one, other| one.0 == other.0);
    File::create(path)
        .and_then(|file| Trace::new(format, Box::new(BufWriter::new(file)), watched))
        .map_err(|why| Failure::system(&format!("cannot write {}", path.display()), &why))
}
