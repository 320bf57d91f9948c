//! `bumpless sim --inject`: delays that bring components to block or to miss their bounds.

use std::collections::BTreeSet;
use std::path::Path;

use bumpless_model::literal::{OneLine, TimeLiteral};
use bumpless_model::report::{Management, REPORT_FORMAT};
use bumpless_model::simulation::Arrivals;
use bumpless_model::st::Name;
use bumpless_model::{Nanos, Span};
use bumpless_simulator::{
    Ending, Finding, Injection, Master, Problem, Strategy, Window, performance, windows,
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::world::{Method, Played, Setting};
use crate::arguments::Sim;
use crate::exit::{Exit, Failure, Outcome};
use crate::output::{self, counted, say};
use crate::project::Loaded;

/// Unless the project gives an `error_period`, a run has this many.
const PERIODS: Nanos = 40;
const MAX_PERIODS: Nanos = 10_000;

/// All that leads to one finding.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    finding: Finding,
    seed: u64,
    with_plant: bool,
    arrivals: Vec<(String, Arrivals)>,
    injections: Vec<Injection>,
}

struct Hunt<'a> {
    arguments: &'a Sim,
    project: &'a Loaded,
    windows: Vec<Window>,
    duration: Nanos,
}

pub fn describe(Finding { component, problem, time_ns, count }: &Finding) -> String {
    let what = if *problem == Problem::Blocking { "blocks" } else { "misses its bound" };
    let more = if *count > 1 {
        format!(", and {} more", counted(count - 1, "time"))
    } else {
        String::new()
    };
    format!("{} {what} at {}{more}", OneLine(component), TimeLiteral(*time_ns))
}

pub fn hunt(arguments: &Sim, project: &Loaded, setting: &Setting, method: Method) -> Outcome {
    let components = &project.simulate.components;
    if !components.iter().any(|own| {
        own.delayed.iter().any(|own| !own.is_empty())
            && arguments.world.level.is_none_or(|level| level == own.level)
    }) {
        let help = "give the project's `simulate` section `components` with sensors or actuators";
        return Err(Failure::usage("there is no component to delay", help));
    }
    // Each run would say again how it started.
    log::set_max_level(log::max_level().min(log::LevelFilter::Warn));
    let hunt = Hunt {
        arguments,
        project,
        windows: windows(components)?,
        duration: setting.duration.unwrap_or(0),
    };
    if !arguments.json {
        hunt.print_windows();
    }
    let (key, result, exit) = match method {
        Method::Guided => hunt.search(setting, &Strategy::Guided)?,
        Method::Random => hunt.search(setting, &Strategy::Random)?,
        Method::Compare => hunt.compare(setting)?,
    };
    if arguments.json {
        let windows: serde_json::Map<_, _> = components
            .iter()
            .zip(&hunt.windows)
            .map(|(own, window)| (own.name.text.clone(), json!(window)))
            .collect();
        output::json(&json!({"format": REPORT_FORMAT, "windows": windows, key: result}));
    }
    Ok(exit)
}

type Report = (&'static str, serde_json::Value, Exit);

impl Hunt<'_> {
    fn print_windows(&self) {
        let mut rows: Vec<_> = self.project.simulate.components.iter().zip(&self.windows).collect();
        rows.sort_by_key(|(own, _)| own.level);
        say!("level  {:<24} buffer  {:<12} critical window", "component", "deadline");
        for (own, window) in rows {
            let [deadline, from, to] =
                [window.deadline, window.from, window.to].map(|own| TimeLiteral(own).to_string());
            let name = OneLine(&own.name).to_string();
            say!("{:>5}  {name:<24} {:>6}  {deadline:<12} [{from}, {to}]", own.level, own.buffer);
        }
        say!("");
    }

    fn runs<T>(
        &self,
        setting: &Setting,
        strategy: &Strategy,
        mut each: impl FnMut(u64, Played) -> T,
    ) -> Result<Vec<T>, Failure> {
        let period = self.project.simulate.error_period.unwrap_or(self.duration / PERIODS);
        let run = |number: u64| {
            let master = Master {
                strategy: strategy.clone(),
                windows: self.windows.clone(),
                period: period.max(self.duration / MAX_PERIODS).max(1),
                duration: self.duration,
                level: self.arguments.world.level,
            };
            let setting = Setting { seed: setting.seed.wrapping_add(number), ..setting.clone() };
            let played = setting.play(self.arguments, self.project, Some(master))?;
            let containers =
                played.system.devices().into_iter().flat_map(|own| own.status().containers);
            let stuck = (played.ending == Ending::Stuck).then(|| "its events never end".to_owned());
            match containers.filter_map(|own| own.last_fault).chain(stuck).next() {
                None => Ok(each(setting.seed, played)),
                Some(why) => {
                    let message =
                        format!("the run with the seed {} has failed: {why}", setting.seed);
                    let failure =
                        Failure::usage(message, "mend that first, since it hides the findings");
                    Err(Failure { exit: Exit::Refused, ..failure })
                }
            }
        };
        (0..self.arguments.world.seeds).map(run).collect()
    }

    /// Keeps the shortest way to each problem.
    fn search(&self, setting: &Setting, strategy: &Strategy) -> Result<Report, Failure> {
        let mut found: Vec<Scenario> = Vec::new();
        self.runs(setting, strategy, |seed, Played { findings, injections, .. }| {
            for finding in findings {
                let is_same = |own: &Scenario| {
                    (&own.finding.component, own.finding.problem)
                        == (&finding.component, finding.problem)
                };
                found.retain(|own| !is_same(own) || own.finding.time_ns <= finding.time_ns);
                if !found.iter().any(is_same) {
                    let injections = injections
                        .iter()
                        .filter(|own| own.time_ns <= finding.time_ns)
                        .cloned()
                        .collect();
                    let arrivals = setting
                        .arrivals
                        .iter()
                        .map(|(pin, own)| (pin.text.clone(), *own))
                        .collect();
                    found.push(Scenario {
                        finding,
                        seed,
                        with_plant: setting.with_plant,
                        arrivals,
                        injections,
                    });
                }
            }
        })?;
        found.sort_by_key(|own| own.finding.time_ns);
        let mut listed = Vec::new();
        for (number, scenario) in (1..).zip(&found) {
            let path = self
                .arguments
                .world
                .scenarios
                .join(format!("{number}-{}.json", file_name(&scenario.finding)));
            save(&path, scenario).map_err(|why| {
                Failure::system(&format!("cannot write {}", path.display()), &why)
            })?;
            if !self.arguments.json {
                say!(
                    "{}\n    seed {}; --replay {}",
                    describe(&scenario.finding),
                    scenario.seed,
                    path.display()
                );
            }
            listed.push(json!({"finding": scenario.finding, "seed": scenario.seed, "scenario": path.to_string_lossy()}));
        }
        if found.is_empty() && !self.arguments.json {
            let runs = counted(self.arguments.world.seeds, "run");
            say!(
                "Nothing was found in {runs} of {}. That proves nothing.",
                TimeLiteral(self.duration)
            );
        }
        Ok(("findings", listed.into(), if found.is_empty() { Exit::Done } else { Exit::Refused }))
    }

    fn compare(&self, setting: &Setting) -> Result<Report, Failure> {
        let (mut rows, mut sums) = (Vec::new(), [0.0; 2]);
        let show = |name: &str, known: &str, [guided, random]: [String; 2]| {
            if !self.arguments.json {
                say!("{name:<12}{known:>9}{guided:>9}{random:>9}");
            }
        };
        let percent = |shares: [f64; 2]| shares.map(|own| format!("{:.1} %", 100.0 * own));
        show("arrivals", "blocking", ["guided", "random"].map(String::from));
        let kinds = Arrivals::KINDS.into_iter();
        for kind in kinds
            .filter(|own| self.arguments.world.arrivals.as_ref().is_none_or(|only| only == own))
        {
            let [guided, random] = [Strategy::Guided, Strategy::Random]
                .map(|own| self.runs(&setting.recast(kind), &own, |_, played| played.findings));
            let both = [guided?, random?];
            let blockings =
                both.iter().flatten().flatten().filter(|own| own.problem == Problem::Blocking);
            let known = blockings.map(|own| &own.component).collect::<BTreeSet<_>>().len();
            let shares = both.each_ref().map(|runs| {
                runs.iter().map(|own| performance(own, known, self.duration)).sum::<f64>()
                    / runs.len() as f64
            });
            show(kind, &known.to_string(), percent(shares));
            rows.push(json!({"arrivals": kind, "blocking": known, "guided": shares[0], "random": shares[1]}));
            sums = [sums[0] + shares[0], sums[1] + shares[1]];
        }
        let [guided, random] = sums.map(|own| own / rows.len() as f64);
        show("all", "", percent([guided, random]));
        if !self.arguments.json {
            let seeds = counted(self.arguments.world.seeds, "seed");
            say!(
                "\nThese are means over {seeds}, against a detector that knows each blocking component at once."
            );
            if random > 0.0 {
                say!(
                    "Guided injection does {:.2} times as well as random injection.",
                    guided / random
                );
            }
        }
        Ok(("comparison", json!({"kinds": rows, "guided": guided, "random": random}), Exit::Done))
    }
}

fn file_name(finding: &Finding) -> String {
    let plain = finding.component.replace(|own: char| !own.is_alphanumeric(), "-");
    format!("{plain:.50}-{}", if finding.problem == Problem::Blocking { "blocks" } else { "late" })
}

fn save(path: &Path, scenario: &Scenario) -> std::io::Result<()> {
    path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    std::fs::write(path, format!("{:#}\n", json!({"format": REPORT_FORMAT, "scenario": scenario})))
}

/// Runs up to the finding, and must come to it again.
pub fn replay(arguments: &Sim, scenario: Scenario) -> Outcome {
    let Scenario { finding, seed, with_plant, arrivals, injections } = scenario;
    let (project, duration) = (super::load(arguments)?, finding.time_ns.max(0));
    let arrivals = arrivals.into_iter().map(|(pin, own)| (Name::new(pin, Span::default()), own));
    let setting =
        Setting { seed, arrivals: arrivals.collect(), with_plant, duration: Some(duration) };
    let master = Master {
        strategy: Strategy::Given(injections),
        windows: Vec::new(),
        period: 0,
        duration,
        level: None,
    };
    let played = setting.play(arguments, &project, Some(master))?;
    let finding = Finding { count: 1, ..finding };
    let is_same = played.findings.iter().any(|own| Finding { count: 1, ..own.clone() } == finding);
    super::report(arguments, played)?;
    if !is_same {
        let message =
            format!("the scenario does not replay: it is not so that {}", describe(&finding));
        let failure = Failure::usage(
            message,
            "it is of another version, or the project has been corrected since",
        );
        return Err(Failure { exit: Exit::Refused, ..failure });
    } else if !arguments.json {
        say!("It replays: {}.", describe(&finding));
    }
    Ok(Exit::Done)
}
