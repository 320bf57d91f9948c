//! Native code must do what the plain evaluator does.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use bumpless_engine::service::Doorbell;
use bumpless_engine::{Container, Preparation, Rules, Step, Swap, Tier};
use bumpless_linker::Blueprint;
use bumpless_model::ValueRef;
use bumpless_model::command::Operation;

use crate::program::{Author, block_around};
use crate::rig;

const PROJECT: &str = r#"Project(format: 1, containers: {"C": (
    blocks: {"A": "T", "Split": "E_SPLIT"},
    connections: ["START.COLD -> Split.EI", "Split.EO1 -> A.REQ", "Split.EO2 -> A.REQ"],
)})"#;

struct Deaf;

impl Doorbell for Deaf {
    fn ring(&self) {}
}

/// As text, because the bits of a NaN are not defined.
fn outcome(blueprint: &Arc<Blueprint>, tier: Tier) -> Vec<String> {
    let mut container = Container::default();
    let preparation = Preparation {
        running: &container.program().clone(),
        blueprint: blueprint.clone(),
        providers: &[],
        doorbell: &(Arc::new(Deaf) as Arc<dyn Doorbell>),
        rules: Rules { modes: (0, 0), mapping: None, returning: None },
    };
    let mut swap = Swap::prepare_for(tier, preparation).expect("native code");
    assert!(container.commit(&mut swap, &mut Vec::new(), &[Step::Operate(Operation::Start, None)]));
    while !container.is_quiet() {
        container.run(1 << 20, &AtomicBool::new(false));
    }
    let incidents: Vec<_> = std::iter::from_fn(|| container.take_incident()).collect();
    let (program, block) = (container.program(), container.program().block(0, "A").expect("A"));
    let bytes = &container.memory()[program.instance(block)];
    let values = program.code(block).variables.iter().map(|slot| {
        let value = ValueRef { data_type: &slot.data_type, bytes: &bytes[slot.range()] };
        format!("{} = {value}", slot.name)
    });
    values.chain([format!("{incidents:?} {:?}", container.counters())]).collect()
}

pub fn compare(input: &[u8]) {
    let Some((manner, input)) = input.split_first() else { return };
    let body = Author(input).body();
    let types = [("T.st".into(), block_around(&body).into_bytes())];
    let (sources, mut devices) = rig::load("project.ron", PROJECT.as_bytes(), &types).expect(&body);
    let settings = &mut devices[0].containers[0].settings;
    (settings.lenient, settings.loop_budget) = (manner % 4 != 0, 300);
    // Constant arithmetic that is certain to fail is refused.
    let Ok(blueprints) = bumpless_device::blueprints(&sources, &devices[0]) else { return };
    let tier = if manner & 4 == 0 { Tier::General } else { Tier::Fused };
    for (native, plain) in
        outcome(&blueprints[0], tier).iter().zip(&outcome(&blueprints[0], Tier::Evaluator))
    {
        assert_eq!(native, plain, "{tier:?}\n{body}");
    }
}
