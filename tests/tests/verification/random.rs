//! Verdicts on random networks, against the naive checker.

use std::collections::BTreeSet;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bumpless_model::report::Verdict;
use bumpless_model::verification::{Check, Origin};
use bumpless_tests::{Bench, Folder};
use bumpless_verifier::{Options, Task, verify_behaviour};

use super::network::{CHARTS, Dice, Network};
use super::oracle::{Graph, World};
use super::support::{check, for_seeds, project, task};
use super::temporal::{Checker, Formula, Limit, Path, condition};
use super::token_game::Game;

/// While it lives, no other program needs to compile these types.
static COMPILED: LazyLock<Bench> = LazyLock::new(|| {
    let types: String = CHARTS.iter().enumerate().map(|(number, own)| own.text(number)).collect();
    let blocks: String =
        (0..CHARTS.len()).map(|own| format!(r#""B{own}": "Type{own}", "#)).collect();
    let text = project(&(blocks + r#""Cycle": "E_CYCLE", "Delay": "E_DELAY""#), "", "");
    Bench::new(&[("project.ron", &text), ("types.st", &types)])
});

fn small(dice: &mut Dice, adjust: impl Fn(&mut Network)) -> (Network, Graph) {
    loop {
        let mut network = Network::random(dice);
        adjust(&mut network);
        if let Some(graph) =
            Graph::of(&network, [World::cold(&network)]).filter(|own| own.states.len() > 3)
        {
            return (network, graph);
        }
    }
}

/// With the text of all versions, for a failure's message.
fn task_for(versions: &[&Network], formulas: &[Formula], fair: &[String]) -> (Task, String) {
    LazyLock::force(&COMPILED);
    let (folder, mut shown) = (Folder::with(&[]), String::new());
    let names = &["old", "new"][..versions.len()];
    let properties: Vec<_> = formulas.iter().map(ToString::to_string).collect();
    for (name, network) in names.iter().zip(versions) {
        for (file, text) in
            [("project.ron", network.project(&properties, fair)), ("types.st", network.types())]
        {
            folder.write(&format!("{name}/{file}"), &text);
            shown += &format!("--- {name}/{file}\n{text}\n");
        }
    }
    let mut task = task(&folder, names);
    // A glance would decide such a small network before any coarser model got its turn.
    let glance = if shown.len().is_multiple_of(3) { task.options.glance } else { 0 };
    task.options = Options { advises: false, glance, attempt: 1000, ..task.options };
    (task, shown)
}

/// Its counterexample must be a run of the interpreter, and that of an invariant must break it.
fn expect(own: &Check, (formula, holds): (&Formula, bool), versions: &[&Network], shown: &str) {
    let expected = if holds { Verdict::Holds } else { Verdict::Refuted };
    assert!(own.verdict == expected, "{formula} is {expected:?}, but: {own:#?}\n{shown}");
    assert!(
        holds || own.counterexample.is_some() || !matches!(formula, Formula::Path(true, ..)),
        "{own:?}\n{shown}"
    );
    let end = own.counterexample.as_ref().map(|own| World::after(versions, own));
    if let (Some(end), Formula::Path(true, Path::Globally(inner), Limit::None)) = (end, formula)
        && let Formula::Atom(text) = &**inner
        && !text.ends_with(['P', 'A'])
    {
        assert!(!end.holds(text), "{own:#?}\n{shown}");
    }
}

#[test]
fn verdicts_equal_those_of_a_naive_checker_with_and_without_reductions() {
    let counts = [0, 0].map(AtomicUsize::new);
    for_seeds(1000, |seed| {
        let dice = &mut Dice(seed);
        let (network, graph) = small(dice, |_| ());
        let fair = Vec::from_iter(dice.one_in(4).then(|| condition(dice, &network)));
        let (premise, goal) = (condition(dice, &network), condition(dice, &network));
        let formulas = [
            Formula::invariant(dice, &network),
            Formula::response(&premise, &goal, dice.one_in(2).then(|| dice.below(6))),
            Formula::random(dice, &network, 0),
            Formula::random(dice, &network, 2),
        ];
        let (checker, (mut task, shown)) = (
            Checker { graph: &graph, network: &network, fair: &fair },
            task_for(&[&network], &formulas, &fair),
        );
        let expected = formulas.each_ref().map(|own| checker.holds(own));
        expected.iter().for_each(|own| _ = counts[usize::from(*own)].fetch_add(1, Relaxed));
        for reduces in [true, false] {
            task.options.reduces = reduces;
            let verification = verify_behaviour(&task, &drop).verification;
            for (index, own) in formulas.iter().zip(expected).enumerate() {
                expect(
                    check(&verification, Origin::Start, &format!("p{index}")),
                    own,
                    &[&network],
                    &shown,
                );
            }
        }
    });
    let [refuted, holding] = counts.map(AtomicUsize::into_inner);
    assert!(refuted > holding / 4 && holding > refuted / 4, "{refuted} refuted, {holding} hold");
}

/// A premise, its response, and the most seconds between them.
type Response = (String, String, Option<usize>);

/// A version's states, each with the seconds for which the premise has awaited its response.
struct Leg<'a> {
    network: &'a Network,
    graph: Graph,
    arrivals: Vec<(usize, Option<usize>)>,
}

impl<'a> Leg<'a> {
    fn waits(&self, (premise, goal, bound): &Response) -> BTreeSet<(usize, Option<usize>)> {
        let (mut all, mut open) = (BTreeSet::new(), self.arrivals.clone());
        while let Some((state, waited)) = open.pop() {
            let world = &self.graph.states[state];
            let waited =
                waited.or(world.holds(premise).then_some(0)).filter(|_| !world.holds(goal));
            let waited = waited.map(|own| own.min(bound.map_or(0, |own| own + 1)));
            if all.insert((state, waited)) {
                open.extend(
                    self.graph.steps[state]
                        .iter()
                        .map(|step| (step.to, waited.map(|own| own + step.seconds))),
                );
            }
        }
        all
    }

    /// What is overdue already at the commit gets its whole time again.
    fn swapped(
        &self,
        network: &'a Network,
        response: &Response,
        may_commit: impl Fn(&World) -> bool,
    ) -> Option<Self> {
        let waits = self
            .waits(response)
            .into_iter()
            .filter(|(own, _)| may_commit(&self.graph.states[*own]));
        let is_overdue = |waited: usize| response.2.is_some_and(|own| waited > own);
        let starts: Vec<_> = waits
            .map(|(own, waited)| {
                (
                    self.graph.states[own].swapped(self.network, network),
                    waited.map(|own| if is_overdue(own) { 0 } else { own }),
                )
            })
            .collect();
        let graph = Graph::of(network, starts.iter().map(|(own, _)| own.clone()))?;
        let arrivals = starts.iter().map(|(own, waited)| (graph.numbers[own], *waited)).collect();
        Some(Self { network, graph, arrivals })
    }

    /// The first formula is that of the response.
    fn verdicts(&self, formulas: &[Formula], (_, goal, bound): &Response) -> Vec<bool> {
        let checker = Checker { graph: &self.graph, network: self.network, fair: &[] };
        let mut all: Vec<_> = formulas.iter().map(|own| checker.holds(own)).collect();
        for waited in self.arrivals.iter().filter_map(|own| own.1).collect::<BTreeSet<_>>() {
            let limit = bound.map_or(Limit::None, |own| Limit::Seconds(own - waited));
            let set = checker.holding(&Formula::Path(
                true,
                Path::Finally(Formula::Atom(goal.clone()).into()),
                limit,
            ));
            all[0] &= self.arrivals.iter().all(|(state, own)| *own != Some(waited) || set[*state]);
        }
        all
    }
}

/// `None` if the versions do not suit.
fn try_swap(dice: &mut Dice, wants_unsafe: bool, proposals: &AtomicUsize) -> Option<()> {
    let (old, graph) = small(dice, |_| ());
    let new = old.changed(dice);
    let fresh = Graph::of(&new, [World::cold(&new)])?;
    let checker = Checker { graph: &fresh, network: &new, fair: &[] };
    let mut responses = (0..10).map(|_| {
        (condition(dice, &new), condition(dice, &new), dice.one_in(2).then(|| dice.below(6)))
    });
    let of = |own: &Response| Formula::response(&own.0, &own.1, own.2);
    let response = responses.find(|own| own.0 != own.1 && checker.holds(&of(own)))?;
    let first = Leg {
        network: &old,
        arrivals: graph.roots.iter().map(|own| (*own, None)).collect(),
        graph,
    };
    let second = first.swapped(&new, &response, |_| true)?;
    let across = Checker { graph: &second.graph, ..checker };
    let mut candidates: Vec<_> = (0..12).map(|_| Formula::invariant(dice, &new)).collect();
    candidates.push(Formula::random(dice, &new, 0).always());
    candidates.retain(|own| checker.holds(own));
    // A nested formula can be a response in disguise, whose waiting would have to be followed too.
    candidates.retain(|own| !own.to_string().starts_with("AG (AF"));

    let mut formulas = vec![of(&response)];
    formulas.extend(candidates.iter().rev().filter(|own| across.holds(own)).take(2).cloned());
    formulas.extend(candidates.iter().find(|own| wants_unsafe && !across.holds(own)).cloned());
    let expected = second.verdicts(&formulas, &response);
    expected.iter().find(|holds| !wants_unsafe || !**holds)?;
    let back = second.swapped(&old, &response, |_| true)?.verdicts(&formulas, &response);

    let (mut task, shown) = task_for(&[&old, &new], &formulas, &[]);
    task.options.reduces = !dice.one_in(4);
    let verification = verify_behaviour(&task, &drop).verification;
    let broken = expected.iter().filter(|own| !**own).count();
    for (index, formula) in formulas.iter().enumerate() {
        let name = format!("p{index}");
        expect(
            check(&verification, Origin::Swap, &name),
            (formula, expected[index]),
            &[&old, &new],
            &shown,
        );
        if broken == 0 {
            expect(
                check(&verification, Origin::Rollback, &name),
                (formula, back[index]),
                &[&old, &new, &old],
                &shown,
            );
        }
    }
    if let Some(text) =
        verification.proposed_safe_point.filter(|own| !own.contains('(') && !own.contains(".L "))
    {
        let guarded = first.swapped(&new, &response, |own| own.holds(&text))?;
        assert!(
            !guarded.arrivals.is_empty()
                && !guarded.verdicts(&formulas, &response).contains(&false),
            "{text}\n{shown}"
        );
        proposals.fetch_add(1, Relaxed);
    }
    Some(())
}

#[test]
fn swaps_rollbacks_and_proposed_safe_points_agree_with_the_naive_checker() {
    let proposals = AtomicUsize::new(0);
    for_seeds(80, |seed| {
        let dice = &mut Dice(!seed);
        while try_swap(dice, seed.is_multiple_of(3), &proposals).is_none() {}
    });
    let proposals = proposals.into_inner();
    assert!(proposals >= 10, "only {proposals} safe points were proposed");
}

#[test]
fn exported_nets_reach_the_chart_states_that_the_interpreter_does() {
    for_seeds(60, |seed| {
        let (network, graph) = small(&mut Dice(seed << 32), |own| own.overlaps = false);
        let (task, shown) = task_for(&[&network], &[], &[]);
        let net = serde_json::to_value(task.to_net().unwrap()).unwrap();
        let charts: Vec<_> =
            (0..network.blocks.len()).map(|own| format!("M.B{own}.!ECC")).collect();
        let names =
            |world: &World| world.blocks.iter().map(|own| format!("S{}", own.state)).collect();
        let expected: BTreeSet<Vec<_>> = graph.states.iter().map(names).collect();
        assert!(Game::new(&net).resting_values(&charts) == expected, "{shown}");
    });
}
