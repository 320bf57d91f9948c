//! The paper's cases, on a network that loses nothing.

use bumpless_coordination::protocol::{Cause, Message, Occasion, Verdict};
use bumpless_model::coordination::{Matrices, Rules, Stance, Terms};

use crate::world::{Flight, MS, World, calling, rules};

const TERMS: Terms =
    Terms { attempts: 3, recall_after: 100 * MS, timeout: 10 * MS, lease: 1 << 50 };

fn started(rules: &Rules) -> World {
    let mut world = World::new(rules);
    world.settle(rules, 0);
    assert!(world.agents.iter().all(|own| !own.is_in_doubt()));
    world
}

fn rejections(messages: &[Message]) -> Vec<(u32, Cause)> {
    let rejection = |own: &Message| match own {
        Message::Brief(Occasion::Reject(own), _) => Some((own.attempt, own.cause)),
        _ => None,
    };
    messages.iter().filter_map(rejection).collect()
}

#[test]
fn n_requests_at_once_take_5n_minus_3_messages() {
    for n in 2..=100 {
        let mode = |own: usize| char::from_u32(0x100 + own as u32).unwrap().to_string().repeat(n);
        let all: Vec<_> = (0..n).map(|own| ([own], mode(own))).collect();
        let matrices: Vec<_> =
            (1..).zip(&all).map(|(rank, (asker, modes))| (rank, &asker[..], &**modes)).collect();
        let rules = rules(TERMS, &matrices);
        let mut world = started(&rules);
        world.stances = (0..n).map(calling).collect();
        let messages = world.settle(&rules, 0);
        let original = messages.iter().filter(|own| own.is_original()).count();
        assert_eq!((original, messages.len() - original), (5 * n - 3, 0), "{n} agents");
        assert_eq!((world.modes(), rejections(&messages).len()), (mode(n - 1), n - 1));
    }
}

#[test]
fn the_third_rejection_is_final_for_as_long_as_its_cause_lasts() {
    let rules = rules(TERMS, &[(1, &[0], "hhh")]);
    let mut world = started(&rules);
    (world.stances[0], world.stances[2].unable) = (calling(0), Matrices::of(0));
    let heard: Vec<_> =
        (0..20).map(|step| rejections(&world.settle(&rules, step * 50 * MS))).collect();
    let attempts: Vec<_> =
        (0..).zip(&heard).flat_map(|(step, own)| own.iter().map(move |own| (step, *own))).collect();
    assert_eq!(attempts, [0, 1, 2].map(|own| (2 * own, (own + 1, Cause::Unable(2)))));
    assert_eq!(
        (world.modes(), world.agents[0].briefing().unwrap().closed),
        ("---".into(), Matrices::of(0))
    );

    world.stances[2] = Stance::default();
    world.settle(&rules, 1000 * MS);
    assert_eq!(world.modes(), "hhh");
    let finals = world
        .ledger
        .history
        .iter()
        .map(|own| matches!(own.verdict, Verdict::Rejected { is_final: true, .. }));
    assert_eq!(finals.collect::<Vec<_>>(), [false, false, true, false]);
}

#[test]
fn a_request_without_a_conflict_is_delegated_and_a_duplicate_shares_the_outcome() {
    let rules = rules(TERMS, &[(2, &[0, 1], "aas-"), (1, &[3], "--sb")]);
    let mut world = started(&rules);
    world.stances = vec![calling(0), calling(0), Stance::default(), calling(1)];
    let messages = world.settle(&rules, 0);
    assert_eq!((world.modes(), rejections(&messages)), ("aasb".into(), Vec::new()));
    let verdicts: Vec<_> =
        world.ledger.history.iter().map(|own| (&*own.asker, own.verdict.to_string())).collect();
    assert_eq!(verdicts, [("A0", "decision 1".into()), ("A3", "decision 2, by delegation".into())]);
}

#[test]
fn a_matrix_that_is_wanted_is_not_undone_behind_its_askers_back() {
    let rules = rules(TERMS, &[(2, &[0], "aa-"), (1, &[2], "-bb")]);
    let mut world = started(&rules);
    world.stances[0] = calling(0);
    world.settle(&rules, 0);
    world.stances[2] = calling(1);
    assert_eq!(rejections(&world.settle(&rules, 0)), [(1, Cause::Outranked(0))]);
    world.stances[0] = Stance::default();
    world.settle(&rules, 20 * MS);
    assert_eq!(world.modes(), "abb");
}

#[test]
fn a_fallback_is_not_asked_for_while_it_is_outranked() {
    let rules = rules(TERMS, &[(0, &[0], "ll"), (1, &[1], "hh")]);
    let mut world = started(&rules);
    for (stance, modes) in
        [(Stance::default(), "ll"), (calling(1), "hh"), (Stance::default(), "ll")]
    {
        world.stances = vec![calling(0), stance];
        assert_eq!(
            (rejections(&world.settle(&rules, 0)), world.modes()),
            (Vec::new(), modes.into())
        );
    }
}

#[test]
fn a_coordinator_that_has_lost_its_lease_cannot_decide_though_its_clock_stands_still() {
    let rules = rules(Terms { lease: 1000 * MS, ..TERMS }, &[(1, &[0], "aa")]);
    let mut world = started(&rules);
    world.stances[0] = calling(0);
    world.run_agent(&rules, 0, 0);
    // The request, the ask and the vote.
    for _ in 0..3 {
        let flight = world.sent.remove(0);
        world.deliver(&rules, flight, 0);
        world.run_coordinator(&rules, 0, 0);
    }
    let write = world.sent.remove(0);
    assert!(
        matches!(write, Flight::Access(..)) && world.agents.iter().all(|own| own.is_in_doubt())
    );

    (world.stances[0], _) = (Stance::default(), world.add_coordinator(&rules, "second"));
    let stale = world.coordinators[0].take();
    world.settle(&rules, 0);
    assert_eq!(world.ledger.term, 1);
    world.settle(&rules, 1000 * MS);
    assert!(world.ledger.term == 2 && world.agents.iter().all(|own| !own.is_in_doubt()));

    world.coordinators[0] = stale;
    world.deliver(&rules, write, 0);
    let answer = world.sent.remove(0);
    world.deliver(&rules, answer, 0);
    assert_eq!(
        (world.ledger.decisions, world.coordinators[0].as_ref().unwrap().is_in_charge()),
        (0, false)
    );
}
