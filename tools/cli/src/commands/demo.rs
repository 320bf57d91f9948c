//! `bumpless demo`: a real device, a real Modbus server and a real OPC UA client, in one process.

mod festo_enas;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bumpless_access::Client;
use bumpless_device::Clock;
use bumpless_model::Nanos;
use bumpless_model::report::{Counters, Report};
use include_dir::{Dir, include_dir};

use crate::arguments::Demo;
use crate::exit::{Exit, Failure, Outcome};
use crate::host::Host;
use crate::isolation::Isolated;
use crate::listeners::{self, Addresses};
use crate::output::{self, counted, say};
use crate::plant::Plant;
use crate::project;
use crate::stop::{self, Stop};

static TANK: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../configs/tank");

const ANY_PORT: &str = "127.0.0.1:0";
const LEVEL: &str = "Control.Gauge.Percent";
const PUMP: &str = "Control.Drive.Speed";
const CYCLES: &str = "Control.Drive.Cycles";
const LINE_GAP: Duration = Duration::from_millis(500);
const BAR_WIDTH: usize = 40;

pub fn demo(arguments: &Demo) -> Outcome {
    let stop = Stop::on_signals()?;
    let is_tank = arguments.name.eq_ignore_ascii_case("tank");
    if is_tank && arguments.speed.is_some() || !is_tank && arguments.plant.is_some() {
        return Err(Failure::usage(
            "this option is for the other demo",
            "see `bumpless demo --help`",
        ));
    } else if !is_tank {
        return festo_enas::demo(arguments.speed, &stop);
    }
    let (address, _) = listeners::resolve(arguments.plant.as_deref().unwrap_or(ANY_PORT))?;
    let plant = Plant::start(&address)
        .map_err(|error| Failure::system(&format!("cannot listen on {address}"), &error))?;
    say!("Plant:      a simulated tank, behind Modbus TCP on {}", plant.address);
    if arguments.plant.is_some() {
        stop.wait(None);
        return Ok(Exit::Done);
    }

    let cannot = |error| Failure::system("cannot unpack the demo", &error);
    let folder = tempfile::tempdir().map_err(cannot)?;
    TANK.extract(folder.path()).map_err(cannot)?;
    let mut project = project::load(Some(folder.path()), &[], &[])?;
    for spec in &mut project.devices {
        spec.opcua = Some(ANY_PORT.into());
        let addresses =
            spec.drivers.iter_mut().filter_map(|driver| driver.settings.get_mut("address"));
        addresses.for_each(|(address, _)| *address = plant.address.to_string());
    }
    let spec = &project.devices[0];
    let host =
        Host::new(&project, spec, Clock::Real, Arc::new(Isolated::default()), stop.switch("KILL"))?;
    let listeners = Addresses::of(spec, true, &Default::default(), folder.path())?.listen(&host)?;
    let report = host.start(&project, spec, Default::default());
    if !report.accepted {
        return Err(report.into());
    }
    let url = listeners
        .opcua
        .as_ref()
        .map(|server| format!("opc.tcp://{}", server.local_addr()))
        .unwrap_or_default();
    let show =
        Show { client: Client::connect(&url)?, folder: folder.path(), stop, began: Instant::now() };
    for own in show.client.status()?.containers {
        say!(
            "Controller: {} as native code, under {}",
            counted(own.blocks, "block"),
            own.actual_policy
        );
    }
    report.diagnostics.iter().for_each(|warning| say!("            ({})", warning.message));
    say!("Client:     OPC UA to {url}");

    let exit = show.play(arguments.phase);
    drop((show, host));
    say!("\nStopped. The plant's pump is at {} %, its safe value being 0 %.", plant.pump_speed());
    exit
}

struct Show<'a> {
    client: Client,
    folder: &'a Path,
    stop: Stop,
    began: Instant,
}

impl Show<'_> {
    fn play(&self, phase: Nanos) -> Outcome {
        say!("\n1. On/off control keeps the level between 52 % and 68 %.\n");
        if !self.follow(phase)? {
            return Ok(Exit::Done);
        }
        say!("\n2. A change with a mistake in it is refused whole. The plant feels nothing.\n");
        let mistake = self.apply("mistake.commands")?;
        say!("\n3. The swap to PID control, with a set point of 60 %.\n");
        let before = self.counters()?;
        let swap = self.apply("pid.commands")?;
        if mistake.accepted || !swap.accepted {
            return Ok(Exit::Refused);
        }
        say!("\n4. PID takes over from the pump's present speed. The cycle count goes on.\n");
        self.follow(phase)?;
        let after = self.counters()?;
        say!(
            "\nMissed cycles: {} of {} since just before the swap, {} of {} in all.",
            after.missed_cycles - before.missed_cycles,
            after.cycles + after.missed_cycles - before.cycles - before.missed_cycles,
            after.missed_cycles,
            after.cycles + after.missed_cycles,
        );
        Ok(Exit::Done)
    }

    fn counters(&self) -> Result<Counters, Failure> {
        Ok(self.client.status()?.containers.first().map(|own| own.counters).unwrap_or_default())
    }

    /// Shows live values for a while. Returns false if the user has had enough.
    fn follow(&self, duration: Nanos) -> Result<bool, Failure> {
        let end = stop::after(duration);
        say!("    time  cycles    pump   level");
        loop {
            if self.stop.wait(Some(Instant::now() + LINE_GAP)).is_some() {
                return Ok(false);
            }
            let values = self.client.read(&[CYCLES, PUMP, LEVEL])?;
            let number = |index: usize| {
                values.get(index).and_then(|own| own.as_ref()?.parse().ok()).unwrap_or(f64::NAN)
            };
            let (cycles, pump, level) = (number(0), number(1), number(2));
            let bar =
                "#".repeat((level.clamp(0.0, 100.0) / 100.0 * BAR_WIDTH as f64).round() as usize);
            let seconds = self.began.elapsed().as_secs_f64();
            say!("  {seconds:4.1} s {cycles:7} {pump:5.1} % {level:5.1} %  |{bar:BAR_WIDTH$}|");
            if end.is_some_and(|end| Instant::now() + LINE_GAP > end) {
                return Ok(true);
            }
        }
    }

    fn apply(&self, change: &str) -> Result<Report, Failure> {
        let source = bumpless_formats::read_source(&self.folder.join("changes").join(change))?;
        let report = self.client.apply(source.text())?;
        if report.accepted {
            say!("Plan:");
            output::plan(&report.plan);
        }
        report
            .diagnostics
            .iter()
            .for_each(|own| say!("  {}[{}]: {}", own.severity, own.code, own.message));
        output::outcome(&report);
        Ok(report)
    }
}
