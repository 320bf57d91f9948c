//! What the facts about a computer mean for control, and what to do about them.

use bumpless_model::Nanos;
use serde::Serialize;

use super::machine::Machine;

/// A tenth of a 1 ms cycle, and the whole of one.
const GOOD_LATENCY: Nanos = 100_000;
const BAD_LATENCY: Nanos = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Grade {
    Ok,
    Unknown,
    /// It costs latency.
    Warning,
    /// Timed containers will not keep their deadlines.
    Problem,
}

#[derive(Serialize)]
pub struct Finding {
    pub check: &'static str,
    pub grade: Grade,
    pub found: String,
    pub fix: Option<&'static str>,
}

/// A grade, what was found, and the fix or nothing.
type Judgement = (Grade, String, &'static str);
type Check = (&'static str, fn(&Machine) -> Judgement);

const CHECKS: [Check; 9] = [
    ("preemption", preemption),
    ("privileges", privileges),
    ("memory", memory),
    ("idle states", idle_states),
    ("isolation", isolation),
    ("governor", governor),
    ("throttling", throttling),
    ("heat", heat),
    ("latency", latency),
];

pub fn all(machine: &Machine) -> Vec<Finding> {
    let judge = |(check, judge): Check| {
        let (grade, found, fix) = judge(machine);
        Finding { check, grade, found, fix: Some(fix).filter(|own| !own.is_empty()) }
    };
    CHECKS.map(judge).into()
}

fn ok(found: impl Into<String>) -> Judgement {
    (Grade::Ok, found.into(), "")
}

fn preemption(machine: &Machine) -> Judgement {
    let has = |word| machine.kernel.split(' ').any(|own| own == word);
    let model = match &machine.dynamic_preemption {
        _ if has("PREEMPT_RT") => return ok("PREEMPT_RT"),
        Some(model) if has("PREEMPT_DYNAMIC") => format!("PREEMPT_DYNAMIC, set to {model}"),
        _ if has("PREEMPT_DYNAMIC") => "PREEMPT_DYNAMIC".into(),
        _ if has("PREEMPT") => "PREEMPT".into(),
        _ => "not preemptible".into(),
    };
    let fix = "boot a PREEMPT_RT kernel; on Debian, `apt install linux-image-rt-$(dpkg --print-architecture)`";
    (
        Grade::Warning,
        format!("{model}, so the kernel may hold a container up for milliseconds"),
        fix,
    )
}

fn privileges(machine: &Machine) -> Judgement {
    match machine {
        Machine { grants_deadline: true, .. } => ok("SCHED_DEADLINE is granted"),
        Machine { may_use_fifo: true, .. } => (
            Grade::Warning,
            "SCHED_DEADLINE is refused, so no container gets a reservation".into(),
            "give the process CAP_SYS_NICE and all processors: no taskset, CPUAffinity or container limit",
        ),
        _ => (
            Grade::Problem,
            "this user gets no real-time scheduling".into(),
            "run Bumpless as its service, which has CAP_SYS_NICE; check that with `sudo bumpless doctor`",
        ),
    }
}

fn memory(machine: &Machine) -> Judgement {
    if machine.may_lock_memory {
        return ok("it can be locked");
    }
    let fix = "give the process CAP_IPC_LOCK, as the service has, or `ulimit -l unlimited`";
    (Grade::Warning, "it cannot be locked, so a page fault may stall a cycle".into(), fix)
}

fn idle_states(machine: &Machine) -> Judgement {
    let Some(why) = &machine.idle_states else { return ok("deep sleep can be kept off") };
    let fix =
        "let this user write to it, as the package does for the service; or boot with idle=poll";
    (Grade::Warning, format!("/dev/cpu_dma_latency cannot be held: {why}"), fix)
}

fn isolation(machine: &Machine) -> Judgement {
    match (machine.isolated.as_str(), machine.processors) {
        ("", 1) => {
            (Grade::Warning, "one processor serves control and all else".into(), "use two or more")
        }
        ("", count) => (
            Grade::Warning,
            format!("none of the {count} processors is set aside, so interrupts reach them all"),
            "for cycles under 1 ms, boot with isolcpus=N irqaffinity=0, and pin the container to N",
        ),
        (list, _) => ok(format!("processors {list} are isolated")),
    }
}

fn governor(machine: &Machine) -> Judgement {
    match machine.governors.iter().find(|own| *own != "performance") {
        None if machine.governors.is_empty() => (
            Grade::Unknown,
            "Linux does not control the clock rate here".into(),
            "turn off power saving in the firmware, or on the host of a virtual machine",
        ),
        None => ok("performance"),
        Some(other) => (
            Grade::Warning,
            format!("{other} varies the clock rate, and with it execution times"),
            "boot with cpufreq.default_governor=performance, or run `cpupower frequency-set -g performance`",
        ),
    }
}

fn throttling(machine: &Machine) -> Judgement {
    const DEFAULT: &str =
        "sysctl kernel.sched_rt_period_us=1000000 kernel.sched_rt_runtime_us=950000";
    match machine.real_time_share {
        _ if machine.has_quota => (
            Grade::Warning,
            "a control group limits the processor time of I/O and management".into(),
            "remove CPUQuota from the unit, or the CPU limit from the container",
        ),
        None => (Grade::Unknown, "the kernel's limit cannot be read".into(), "mount /proc"),
        Some((..0, _)) => {
            (Grade::Warning, "it is off, and so is the kernel's admission test".into(), DEFAULT)
        }
        Some((runtime, period)) => {
            let percent = 100 * runtime / period.max(1);
            let found = format!("real-time threads may use {percent} % of each processor");
            match percent {
                90.. => ok(found),
                50.. => (Grade::Warning, found, DEFAULT),
                _ => (Grade::Problem, found, DEFAULT),
            }
        }
    }
}

fn heat(machine: &Machine) -> Judgement {
    match machine.thermal_events {
        None => (Grade::Unknown, "the processors do not report thermal throttling".into(), ""),
        Some(0) => ok("no thermal throttling since the boot"),
        Some(count) => (
            Grade::Warning,
            format!("processors were slowed {count} times for their heat"),
            "improve the cooling, or turn off turbo in the firmware",
        ),
    }
}

fn latency(machine: &Machine) -> Judgement {
    let all = &machine.latencies;
    let Some(&worst) = all.last() else {
        return (
            Grade::Unknown,
            "no thread could be started to measure it".into(),
            "raise `ulimit -u`",
        );
    };
    let [median, p99] = [50, 99].map(|percent| all[(all.len() - 1) * percent / 100]);
    let [a, b, c] = [median, p99, worst].map(|time| time / 1000);
    let found = format!(
        "of {} wake-ups, half within {a} µs, 99 % within {b} µs, all within {c} µs",
        all.len()
    );
    let fix = "mend the findings above and measure again under load, with --for 10m; keep cycles well above the worst";
    match (p99, worst) {
        (BAD_LATENCY.., _) => (Grade::Problem, found, fix),
        (_, GOOD_LATENCY..) => (Grade::Warning, found, fix),
        _ => ok(found),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tuned() -> Machine {
        Machine {
            kernel: "#1 SMP PREEMPT_RT Debian 6.1.140-1".into(),
            grants_deadline: true,
            may_lock_memory: true,
            processors: 3,
            isolated: "3".into(),
            governors: vec!["performance".into(); 4],
            real_time_share: Some((950_000, 1_000_000)),
            thermal_events: Some(0),
            latencies: vec![9_000; 200],
            ..Machine::default()
        }
    }

    #[test]
    fn each_flaw_gets_its_own_finding_and_a_fix() {
        use Grade::{Problem, Warning};
        assert!(all(&tuned()).iter().all(|own| own.grade == Grade::Ok && own.fix.is_none()));
        let flaws = [
            (Machine { kernel: "#1 SMP PREEMPT_DYNAMIC".into(), ..tuned() }, "preemption", Warning),
            (Machine { grants_deadline: false, ..tuned() }, "privileges", Problem),
            (
                Machine { grants_deadline: false, may_use_fifo: true, ..tuned() },
                "privileges",
                Warning,
            ),
            (Machine { may_lock_memory: false, ..tuned() }, "memory", Warning),
            (Machine { idle_states: Some("denied".into()), ..tuned() }, "idle states", Warning),
            (Machine { isolated: String::new(), ..tuned() }, "isolation", Warning),
            (
                Machine { governors: vec!["performance".into(), "powersave".into()], ..tuned() },
                "governor",
                Warning,
            ),
            (Machine { real_time_share: Some((-1, 1_000_000)), ..tuned() }, "throttling", Warning),
            (Machine { real_time_share: Some((0, 1_000_000)), ..tuned() }, "throttling", Problem),
            (Machine { has_quota: true, ..tuned() }, "throttling", Warning),
            (Machine { thermal_events: Some(7), ..tuned() }, "heat", Warning),
            (Machine { latencies: vec![9_000, 9_000, 400_000], ..tuned() }, "latency", Warning),
            (Machine { latencies: vec![2_000_000; 9], ..tuned() }, "latency", Problem),
        ];
        for (machine, check, grade) in flaws {
            let findings = all(&machine).into_iter().filter(|own| own.grade != Grade::Ok);
            let found: Vec<_> =
                findings.map(|own| (own.check, own.grade, own.fix.is_some())).collect();
            assert_eq!(found, [(check, grade, true)]);
        }
    }
}
