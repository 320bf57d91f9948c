//! The checks of services, drivers and layers: each is taken through its life.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bumpless_model::members;
use bumpless_plugin::abi;
use bumpless_plugin::driver::{DriverConfig, Point};
use bumpless_plugin::layer::{LinkConfig, Role};
use parking_lot::Mutex;

use super::Record;
use crate::plugins::driver::{DriverCalls, PointAccess};
use crate::plugins::link::{LayerCalls, Listener};
use crate::plugins::manifest::Interface;
use crate::plugins::service::{Audience, ServiceCalls};

/// For a call that must not wait for a device or a peer.
const PROMPT: Duration = Duration::from_secs(1);
const STOP_LIMIT: Duration = Duration::from_secs(2);
/// For an answer, or a first report.
const PATIENCE: Duration = Duration::from_secs(6);
const LEAVES_NOTHING: &str = "leaves no thread or file behind";

/// Stands in for the host, and notes what it is told.
#[derive(Default)]
struct Witness(Mutex<Heard>);

#[derive(Default)]
struct Heard {
    events: Vec<usize>,
    failure: Option<String>,
    points: Vec<Point>,
    report: Option<(bool, String)>,
}

impl Audience for Witness {
    fn emit(&self, event: usize, _: Vec<u8>) -> bool {
        self.0.lock().events.push(event);
        true
    }

    fn fail(&self, reason: &str) {
        self.0.lock().failure.get_or_insert_with(|| reason.into());
    }

    fn heartbeat(&self, _: u32) {}
}

impl PointAccess for Witness {
    fn output(&self, point: usize) -> u64 {
        self.set_good(point, true);
        0
    }

    fn set_input(&self, point: usize, _: u64) {
        self.set_good(point, true);
        let output =
            self.0.lock().points.get(point).filter(|own| own.is_output).map(|own| own.name.clone());
        output
            .into_iter()
            .for_each(|name| self.fail(&format!("it set the output {name} as an input")));
    }

    fn set_good(&self, point: usize, _: bool) {
        if point >= self.0.lock().points.len() {
            self.fail(&format!("it named point {point}, which does not exist"));
        }
    }

    fn report(&self, healthy: bool, detail: &str) {
        self.0.lock().report = Some((healthy, detail.into()));
    }
}

impl Listener for Witness {
    fn event(&self, event: u32, detail: &str) {
        self.0.lock().events.push(event as usize);
        if event >= abi::LINK_BROKEN {
            self.fail(detail);
        }
    }

    fn received(&self, bytes: &[u8]) -> usize {
        bytes.len()
    }
}

impl Witness {
    fn verdict(&self, remark: String) -> Result<String, String> {
        self.0.lock().failure.take().map_or(Ok(remark), Err)
    }
}

/// This process's threads and open files.
fn resources() -> [usize; 2] {
    ["/proc/self/task", "/proc/self/fd"]
        .map(|folder| std::fs::read_dir(folder).map_or(0, Iterator::count))
}

fn within(limit: Duration, mut holds: impl FnMut() -> bool) -> bool {
    let began = Instant::now();
    while !holds() && began.elapsed() < limit {
        std::thread::sleep(Duration::from_millis(2));
    }
    holds()
}

/// A thread that has been joined may still be listed for a moment.
fn no_more_than(before: [usize; 2]) -> Result<String, String> {
    let surplus = || [0, 1].map(|at| resources()[at].saturating_sub(before[at]));
    if within(PROMPT, || surplus() == [0, 0]) {
        return Ok(String::new());
    }
    let [threads, files] = surplus();
    Err(format!("threads: {threads}, open files: {files}"))
}

fn timed<T>(name: &str, limit: Duration, call: impl FnOnce() -> T) -> Result<T, String> {
    let (began, result) = (Instant::now(), call());
    let taken = began.elapsed();
    if taken <= limit {
        Ok(result)
    } else {
        Err(format!("{name} took {taken:.1?}, and has {limit:?}"))
    }
}

pub(super) fn service(
    record: &Record<'_>,
    calls: ServiceCalls,
    interface: &Arc<Interface>,
    initial: &[u8],
) {
    let (witness, before, mut instance) = (Arc::<Witness>::default(), resources(), None);
    record.check("opens, or says why not", || {
        instance = calls.open(interface, initial, witness.clone());
        match witness.verdict(String::new()) {
            Err(why) if why.contains("panicked") || why.contains("gave no reason") => Err(why),
            Err(why) => Ok(format!("with its initial values: {why}")),
            opened => opened,
        }
    });
    match instance {
        None => record.skip("answers as it declares", "it does not open with its initial values"),
        Some(mut instance) => {
            record.check("answers as it declares", || {
                for (index, input) in interface.inputs.iter().enumerate() {
                    witness.0.lock().events.clear();
                    instance.request(index, initial);
                    let missing =
                        || members(input.emits).find(|own| !witness.0.lock().events.contains(own));
                    within(PATIENCE, || missing().is_none() || witness.0.lock().failure.is_some());
                    witness
                        .verdict(String::new())
                        .map_err(|why| format!("on {}: {why}", input.name))?;
                    if let Some(event) = missing() {
                        return Err(format!(
                            "on {}: it did not emit {}",
                            input.name, interface.outputs[event].name
                        ));
                    }
                    // What an earlier request may emit can still come.
                    let allowed = interface.inputs[..=index]
                        .iter()
                        .fold(input.emits | interface.spontaneous(), |all, own| all | own.may_emit);
                    let events = witness.0.lock().events.clone();
                    if let Some(event) =
                        events.into_iter().find(|own| !members(allowed).any(|it| it == *own))
                    {
                        let name = interface
                            .outputs
                            .get(event)
                            .map_or("an unknown event", |own| &own.name);
                        return Err(format!("on {}: it emitted {name}", input.name));
                    }
                }
                Ok(String::new())
            });
            record.check("closes in time", || {
                timed("close", STOP_LIMIT, || drop(instance))
                    .and_then(|()| witness.verdict(String::new()))
            });
        }
    }
    record.check(LEAVES_NOTHING, || no_more_than(before));
}

pub(super) fn driver(record: &Record<'_>, calls: DriverCalls, config: Option<DriverConfig>) {
    const RUNS: &str = "starts, reports and stops in time";
    let before = resources();
    record.check("refuses an unknown setting, and survives odd points", || {
        let mut odd = config.clone().unwrap_or_default();
        odd.settings.push(("no_such_setting".into(), "?".into()));
        for (address, is_output) in
            [(String::new(), false), ("é%s -1".into(), true), ("9".repeat(5000), false)]
        {
            odd.points.push(Point {
                name: "Odd".into(),
                address,
                type_name: "LREAL".into(),
                bits: 64,
                is_output,
            });
        }
        let problems = calls.create(&odd).err().ok_or("it accepted the setting no_such_setting")?;
        let is_bug = |text: &&String| text.contains("panicked") || text.contains("gave no reason");
        problems
            .iter()
            .map(|own| &own.message)
            .find(is_bug)
            .map_or(Ok(String::new()), |text| Err(text.clone()))
    });
    let Some(config) = config else {
        return record.skip(RUNS, "name a project that uses it with --project");
    };
    let mut created = None;
    record.check("accepts its configuration, and opens nothing yet", || {
        let problems = |all: Vec<bumpless_plugin::driver::Problem>| {
            all.into_iter().map(|own| own.message).collect::<Vec<_>>().join("; ")
        };
        created = Some(calls.create(&config).map_err(problems)?);
        no_more_than(before)
    });
    let Some((mut driver, description)) = created else {
        return record.skip(RUNS, "it was not created");
    };
    record.check(RUNS, || {
        let witness = Arc::new(Witness(Mutex::new(Heard {
            points: config.points.clone(),
            ..Heard::default()
        })));
        let report = || witness.0.lock().report.clone();
        if !timed("start", PROMPT, || driver.start(witness.clone()))? {
            return Err(format!("it did not start: {}", report().unwrap_or_default().1));
        }
        let patience = description.patience.map_or(PATIENCE, |own| own.min(3 * PATIENCE));
        let has_reported = within(patience, || report().is_some());
        timed("outputs_changed", PROMPT, || driver.outputs_changed())?;
        let last = report();
        let is_written = timed("stop", STOP_LIMIT + PROMPT, || driver.stop(STOP_LIMIT))?;
        match last.filter(|_| has_reported) {
            None => Err(format!("it reported nothing within {patience:?}")),
            Some((_, detail)) if detail.contains("panicked") => Err(detail),
            Some((true, _)) if !is_written => {
                Err("its device is up, but stop did not write the outputs".into())
            }
            Some((is_up, detail)) => witness
                .verdict(format!("its device is {}: {detail}", if is_up { "up" } else { "down" })),
        }
    });
    record.check(LEAVES_NOTHING, || {
        drop(driver);
        no_more_than(before)
    });
}

pub(super) fn layer(record: &Record<'_>, calls: LayerCalls) {
    let before = resources();
    record.check("opens with odd parameters, or says why not", || {
        for role in [Role::Publisher, Role::Subscriber, Role::Client, Role::Server] {
            for parameters in [String::new(), "é%s;,:[]".into(), "?".repeat(2000)] {
                let witness = Arc::<Witness>::default();
                let config =
                    LinkConfig { role, parameters, sent: Vec::new(), received: Vec::new() };
                let link = timed("open", PROMPT, || calls.open(&config, witness.clone()))?;
                let is_open = link.is_some();
                timed("close", PROMPT, || drop(link))?;
                witness.verdict(String::new())?;
                if !is_open && !witness.0.lock().events.contains(&(abi::LINK_CLOSED as usize)) {
                    return Err("open failed without a BUMPLESS_LINK_CLOSED event".into());
                }
            }
        }
        Ok(String::new())
    });
    record.skip("sends and receives", "that needs its peer");
    record.check(LEAVES_NOTHING, || no_more_than(before));
}
