use std::sync::atomic::{AtomicU64, Ordering};

use bumpless_model::verification::{Check, Origin, Verification};
use bumpless_tests::Folder;
use bumpless_verifier::Task;

/// The versions are folders, oldest first.
pub fn task(folder: &Folder, versions: &[&str]) -> Task {
    let paths: Vec<_> = versions.iter().map(|own| folder.path().join(own)).collect();
    let (newest, earlier) = paths.split_last().unwrap();
    let (_, lineages) = bumpless::cases::lineages(newest, earlier, &[], &[]).unwrap();
    let mut diagnostics = lineages[0].diagnostics.clone();
    Task::of(&lineages[0].cases, &mut diagnostics).unwrap_or_else(|| panic!("{diagnostics:#?}"))
}

#[track_caller]
pub fn check<'a>(verification: &'a Verification, origin: Origin, name: &str) -> &'a Check {
    let found = verification.checks.iter().find(|own| own.origin == origin && own.name == name);
    found.unwrap_or_else(|| panic!("no check {name} from {origin:?} in {verification:#?}"))
}

/// Tries seeds on all processors. `BUMPLESS_SEEDS=FIRST..END` names others.
pub fn for_seeds(count: u64, test: impl Fn(u64) + Sync) {
    let chosen = std::env::var("BUMPLESS_SEEDS").unwrap_or(format!("0..{count}"));
    let (first, end) = chosen.split_once("..").unwrap();
    let (next, end) = (AtomicU64::new(first.parse().unwrap()), end.parse().unwrap());
    let work = || {
        for seed in std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|own| *own < end)
        {
            if let Err(panic) =
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| test(seed)))
            {
                eprintln!("the seed was {seed}");
                next.store(end, Ordering::Relaxed);
                std::panic::resume_unwind(panic);
            }
        }
    };
    std::thread::scope(|scope| {
        (1..std::thread::available_parallelism().map_or(1, usize::from))
            .for_each(|_| _ = scope.spawn(work));
        work();
    });
}

/// One container, `M`.
pub fn project(blocks: &str, connections: &str, rest: &str) -> String {
    let wires: Vec<_> =
        connections.split(',').map(str::trim).filter(|own| !own.is_empty()).collect();
    format!(
        r#"Project(format: 1, containers: {{"M": (blocks: {{{blocks}}}, connections: {wires:?})}}, {rest})"#
    )
}

pub fn example(path: &str) -> String {
    format!("{}/../configs/{path}", env!("CARGO_MANIFEST_DIR"))
}

pub fn read(path: &str) -> String {
    std::fs::read_to_string(example(path)).unwrap()
}

/// The exit code and the report of `verify --json`.
pub fn verify(folder: &Folder, arguments: &[&str]) -> (i32, Verification) {
    let finished = folder.run(&[&["verify", "--json"], arguments].concat());
    folder.write("report.json", &finished.stdout);
    let report = serde_json::from_value(finished.json()["verification"].take());
    (finished.code.unwrap(), report.unwrap_or_else(|_| panic!("{finished:#?}")))
}
