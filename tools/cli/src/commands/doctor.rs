//! `bumpless doctor`: whether this computer is fit for real-time control. It changes nothing.

mod checks;
mod machine;

use bumpless_model::report::REPORT_FORMAT;
use serde_json::json;

use self::checks::Grade;
use self::machine::Machine;
use crate::arguments::Doctor;
use crate::exit::{Exit, Failure, Outcome};
use crate::output::{self, counted, say};

/// About the time of one sleep and wake-up of the measurement.
const ROUND: i64 = 250_000;
const LONGEST: i64 = 3_600_000_000_000;

pub fn doctor(arguments: &Doctor) -> Outcome {
    if arguments.duration > LONGEST {
        return Err(Failure::usage(
            "--for is longer than an hour",
            "use cyclictest for a longer run",
        ));
    }
    let findings = checks::all(&Machine::examine((arguments.duration / ROUND).max(100) as usize));
    let count = |grade| findings.iter().filter(|own| own.grade == grade).count();
    if arguments.json {
        output::json(&json!({"format": REPORT_FORMAT, "findings": findings}));
    } else {
        for own in &findings {
            let grade = match own.grade {
                Grade::Ok => "ok",
                Grade::Unknown => "unknown",
                Grade::Warning => "WARNING",
                Grade::Problem => "PROBLEM",
            };
            say!("{grade:<8} {:<12} {}", own.check, own.found);
            own.fix.iter().for_each(|fix| say!("{:<21} fix: {fix}", ""));
        }
        say!(
            "\n{}, {}.",
            counted(count(Grade::Problem), "problem"),
            counted(count(Grade::Warning), "warning")
        );
    }
    Ok(if count(Grade::Problem) > 0 { Exit::Refused } else { Exit::Done })
}
