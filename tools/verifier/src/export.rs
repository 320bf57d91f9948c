//! A version in the languages of other tools. Both forms are made from what the engine does.

mod drawing;
pub mod net;
mod prism;
mod reactions;

use bumpless_model::verification::Origin;

pub use self::drawing::drawing;
use crate::checks::excuse;
use crate::checks::goal::{Goal, Manner, Rung};
use crate::model::Outline;
use crate::model::environment::Environment;
use crate::route::{Leg, Plan};
use crate::search::{Aim, Budget, Halt};
use crate::subject::Subject;
use crate::task::Task;

const MAX_STATES: usize = 500_000;

/// Explores the newest version for a goal, and hands all its states to `write`.
fn explored<T>(
    task: &Task,
    goal: impl FnOnce(&Subject) -> Result<Goal, String>,
    adjust: impl FnOnce(&mut Outline<'_>),
    write: impl FnOnce(&Leg<'_>, &Budget) -> Result<T, Halt>,
) -> Result<T, String> {
    let subjects = task.subjects();
    let route = task.route(&subjects, Origin::Start, &[]);
    let goal = goal(route.subject())?;
    let rung = Rung::exact(MAX_STATES);
    let mut outline =
        goal.outline(route.subject(), &rung, Manner { reduces: true, has_troubles: false });
    outline.style.minds_only_reach = false;
    adjust(&mut outline);
    let (environment, is_stochastic) =
        (Environment::of(&outline), outline.style.timing == crate::model::Timing::Stochastic);
    let sampled = environment
        .sampled
        .first()
        .map(|own| format!("{own} has too many values; give it a range"));
    let reader = outline
        .cone
        .clock_reader
        .map(|own| format!("{} reads the clock", route.subject().network[own].path));
    let open = is_stochastic.then(|| environment.nondeterminism(&outline)).flatten();
    open.or(sampled).or(reader).map_or(Ok(()), Err)?;
    let plan =
        Plan { outlines: vec![outline], environments: vec![environment], bounds: Vec::new() };
    let aim = Aim { keeps_graph: true, keeps_weights: is_stochastic, ..Aim::default() };
    let budget = Budget { states: MAX_STATES, ..task.budget() };
    let written = route.travel(&plan, aim, &budget, |journey| match journey.halted() {
        Some((_, halt)) => Err(excuse(halt, Some(journey))),
        None => write(journey.last(), &budget).map_err(|halt| excuse(&halt, None)),
    });
    written.map_err(|halt| excuse(&halt, None))?
}
