//! Gives a device its timing analysis, and the analysis this computer's figures.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use bumpless_actions::{Judgement, Question, System, codes};
use bumpless_device::{Analyst, platform};
use bumpless_model::report::{Intent, Management, SwapRequest, Verdict};
use bumpless_model::timing::{Companions, DeclaredPlatform};
use bumpless_model::{Diagnostic, Nanos, Span};
use bumpless_simulator::Simulation;
use serde_json::json;

use crate::exit::Outcome;
use crate::host::Host;
use crate::isolation::child;
use crate::{InProcess, project};

const WAKE_UPS: usize = 500;
const CHAIN: usize = 50;
const CYCLES: usize = 21;
const MILLISECOND: Nanos = 1_000_000;

pub struct Timekeeper {
    /// Whether networks are analysed in a child process.
    pub is_isolated: bool,
}

impl Analyst for Timekeeper {
    fn judge(&self, mut question: Question) -> Judgement {
        complete(&mut question.system);
        // Budgets alone take no time to judge.
        if !self.is_isolated || question.system.devices.iter().all(|own| !own.is_analysed()) {
            return bumpless_timing::network::judge(&question);
        }
        let request = postcard::to_stdvec(&question).map_err(std::io::Error::other);
        request.and_then(|request| child::ask("analyst", &request)).unwrap_or_else(|why| {
            let message = format!("the timing analysis is inconclusive: {why}");
            let diagnostics = vec![Diagnostic::error(codes::UNPROVEN, &Span::default(), message)];
            let (advice, grants) = Default::default();
            Judgement { verdict: Verdict::Inconclusive, diagnostics, advice, grants }
        })
    }

    fn draw(&self, mut system: System) -> String {
        complete(&mut system);
        bumpless_timing::network::draw(&system)
    }
}

/// The child's side.
pub fn serve() -> Outcome {
    child::serve(|question: Question| bumpless_timing::network::judge(&question))
}

/// What a project leaves out of a device's platform is taken from this computer.
pub fn complete(system: &mut System) {
    for device in &mut system.devices {
        let is_analysed = device.is_analysed();
        let own = &mut device.timing.platform;
        own.processors = own.processors.or_else(|| Some(platform::processors()));
        if is_analysed && [own.latency, own.overhead, own.wake_up, own.pause].contains(&None) {
            *own = own.or(padded(measured_platform()));
        }
    }
}

fn padded(seen: DeclaredPlatform) -> DeclaredPlatform {
    let margin = Companions::default().margin;
    let [latency, overhead, wake_up, pause] =
        [seen.latency, seen.overhead, seen.wake_up, seen.pause]
            .map(|time| time.map(|time| (time as f64 * margin).ceil() as Nanos));
    DeclaredPlatform { latency, overhead, wake_up, pause, ..seen }
}

/// Without a margin. It takes about a sixth of a second, once.
pub fn measured_platform() -> DeclaredPlatform {
    static MEASURED: OnceLock<DeclaredPlatform> = OnceLock::new();
    *MEASURED.get_or_init(|| {
        let platform::WakeUps { latencies, cost } = platform::wake_ups(WAKE_UPS);
        let (overhead, pause) = runtime_costs().unzip();
        DeclaredPlatform {
            latency: latencies.get(latencies.len() * 99 / 100).copied(),
            wake_up: overhead.map(|overhead| cost + overhead),
            overhead,
            pause,
            ..DeclaredPlatform::default()
        }
    })
}

/// The time for one event with a deadline, and the pause of a commit, on a device of its own.
fn runtime_costs() -> Option<(Nanos, Nanos)> {
    let (project, simulation) = (project::load(None, &[], &[]).ok()?, Simulation::starting_at(0));
    let spec = project.devices.first()?;
    let host = Host::new(&project, spec, simulation.clock(), Arc::new(InProcess), || ()).ok()?;
    host.start(&project, spec, Default::default());
    let swap = |length: usize| {
        let blocks: String = (0..length).map(|own| format!(r#""B{own}": "E_MERGE","#)).collect();
        let chain: String =
            (1..length).map(|own| format!(r#""B{}.EO -> B{own}.EI1","#, own - 1)).collect();
        let text = format!(
            r#"Project(format: 1, containers: {{"C": (timing: (period: "T#1ms"),
            blocks: {{{blocks} "Clock": ("E_CYCLE", {{"DT": "T#1ms"}})}},
            connections: [{chain} "START.COLD -> Clock.START", "Clock.EO -> B0.EI1"])}})"#
        );
        let bundle = json!({"format": 1, "project": "project.ron", "files": {"project.ron": text}})
            .to_string();
        host.device.swap(&SwapRequest {
            bundle: bundle.as_bytes(),
            basis: None,
            intent: Intent::Commit,
        })
    };
    swap(CHAIN - 1).commit?;
    let cycle = |_| {
        let began = Instant::now();
        let rest = std::iter::repeat_with(|| host.device.step()).find(|own| !own.is_busy)?;
        let time = began.elapsed().as_nanos() as Nanos;
        simulation.advance(&rest, simulation.elapsed() + MILLISECOND);
        Some(time / (CHAIN as Nanos - 1))
    };
    let mut times: Vec<_> = (0..CYCLES).map(cycle).collect::<Option<_>>()?;
    times.sort_unstable();
    Some((times[CYCLES / 2], swap(CHAIN).commit?.pause_ns))
}
