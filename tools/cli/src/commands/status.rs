//! `bumpless status`

use bumpless_model::coordination::CoordinationStatus;
use bumpless_model::literal::{OneLine, TimeLiteral};
use bumpless_model::report::{AgentStatus, ContainerStatus, Counters};

use crate::arguments::Remote;
use crate::exit::{Exit, Outcome};
use crate::output::{self, counted, say};
use crate::remote::connect;

pub fn status(arguments: &Remote) -> Outcome {
    let status = connect(arguments)?.status()?;
    if arguments.json {
        output::json(&status);
        return Ok(Exit::Done);
    }
    let uptime = TimeLiteral(status.uptime_ns - status.uptime_ns % 1_000_000_000);
    say!("device {}: version {}, up for {uptime}", OneLine(&status.device), status.version);
    match status.store.boot_version {
        Some(boot) if boot != status.version => say!("A RESTART WOULD RUN VERSION {boot}"),
        _ => {}
    }
    status.store.problems.iter().for_each(|problem| say!("STORE: {}", OneLine(problem)));
    status
        .probation_ns
        .iter()
        .for_each(|left| say!("on probation for another {}", TimeLiteral(left - left % 1_000_000)));
    status.agent.iter().for_each(agent);
    status.coordination.iter().for_each(coordination);
    status.containers.iter().for_each(container);
    for driver in &status.io {
        let health = if driver.healthy { "healthy" } else { "FAILING" };
        say!(
            "\nI/O {} ({}): {health}; {}",
            OneLine(&driver.name),
            OneLine(&driver.driver),
            OneLine(&driver.detail)
        );
        say!(
            "  {}, {} bad; {}, {} failed; {}",
            counted(driver.points, "point"),
            driver.bad_points,
            counted(driver.rounds, "round"),
            driver.failed_rounds,
            counted(driver.restarts, "restart")
        );
    }
    Ok(Exit::Done)
}

fn agent(own: &AgentStatus) {
    let by = if own.manual { "chosen by hand" } else { "chosen by the agent" };
    say!("\nmode {}, {by}; switches so far: {}", OneLine(&own.mode), own.switches);
    own.wanted
        .iter()
        .for_each(|mode| say!("  waiting     for {}: a safe point or a dwell time", OneLine(mode)));
    own.short_of_reserves
        .iter()
        .for_each(|mode| say!("  held back   {} needs more than the reserves", OneLine(mode)));
}

fn coordination(own: &CoordinationStatus) {
    let row = |label: &str, text: &dyn std::fmt::Display| say!("  {label:<12}{}", OneLine(text));
    match &own.assignment {
        Some(own) => row(
            "agreed",
            &format_args!("{}, by {} in decision {}", own.mode, own.matrix, own.decision),
        ),
        None => row("agreed", &"nothing yet"),
    }
    if own.connected {
        row("coordinator", &format_args!("answers, in term {}", own.term));
    } else {
        row("CUT OFF", &"no coordinator answers; control goes on");
    }
    if own.in_doubt {
        row("IN DOUBT", &"a decision may have been made that it has not heard of");
    }
    own.waiting.iter().for_each(|matrix| row("recalls", matrix));
    own.rejected.iter().for_each(|matrix| row("rejected", matrix));
}

fn container(own: &ContainerStatus) {
    let Counters {
        events,
        cycles,
        missed_cycles,
        deadline_misses,
        lost_events,
        faults,
        notices,
        overruns,
    } = own.counters;
    let row = |label: &str, text: &dyn std::fmt::Display| say!("  {label:<12}{}", OneLine(text));
    say!("\ncontainer {}: {}, {}", OneLine(&own.name), own.state, counted(own.blocks, "block"));
    row("requested", &own.requested_policy);
    row("actual", &own.actual_policy);
    row(
        "cycles",
        &format_args!(
            "{cycles} run, {missed_cycles} missed; {} late; {}",
            counted(deadline_misses, "chain"),
            counted(overruns, "overrun")
        ),
    );
    for (label, times) in [("wake-up", &own.latency), ("work", &own.execution)] {
        if times.count() > 0 {
            let [half, most, all] =
                [0.5, 0.99, 1.0].map(|share| TimeLiteral(times.quantile(share)));
            row(label, &format_args!("half within {half}, 99 % within {most}, all within {all}"));
        }
    }
    row("load", &format_args!("{:.1} % of a processor", 100.0 * own.load));
    row("events", &format_args!("{events} run, {lost_events} lost"));
    own.lost_by_source
        .iter()
        .for_each(|(block, count)| row("", &format_args!("{count} lost from {block}")));
    row("troubles", &format_args!("{}, {}", counted(faults, "fault"), counted(notices, "notice")));
    own.last_fault.iter().for_each(|fault| row("last fault", fault));
    own.forced.iter().for_each(|pin| row("FORCED", pin));
}
