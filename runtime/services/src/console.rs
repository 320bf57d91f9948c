//! `OUT_ANY_CONSOLE` and `TEST_CONDITION`, which write to the log.
//!
//! They confirm at once, so that adding one to a network changes no order of events.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bumpless_engine::service::{Block, Service, ServiceSpec};
use bumpless_model::literal::OneLine;

use crate::pins::{Find, Pins};
use crate::relay::{Call, Relay};
use crate::{Context, Created, Services};

fn write(relay: &mut Relay, block: &mut dyn Block) {
    if !relay.send(Call::Request, None, block) {
        block.notice("a line for the log was lost, because too many are waiting");
    }
}

struct Console {
    relay: Relay,
    qi: usize,
    qo: usize,
    cnf: usize,
}

pub fn console(services: &Services, spec: &ServiceSpec<'_>) -> Created {
    let (qi, qo, cnf) = (spec.flag("QI")?, spec.flag("QO")?, spec.event_output("CNF")?);
    let (label, value, path) = (spec.text("LABEL")?, spec.any("IN")?, spec.full_path());
    let relay = Relay::new(&services.output, spec, move |_, pins: &mut Pins| {
        let label = pins.text(label);
        let equals = if label.is_empty() { "" } else { " = " };
        log::info!("{}", OneLine(format_args!("{path}: {label}{equals}{}", pins.0[value])));
    });
    Ok(Box::new(Console { relay, qi, qo, cnf }))
}

impl Service for Console {
    fn on_event(&mut self, _: usize, block: &mut dyn Block) {
        let enabled = block.flag(self.qi);
        if enabled {
            write(&mut self.relay, block);
        }
        block.set_bits(self.qo, enabled.into());
        block.emit(self.cnf);
    }
}

struct TestCondition {
    relay: Relay,
    check: usize,
    cnf: usize,
    context: Arc<Context>,
}

pub fn test_condition(services: &Services, spec: &ServiceSpec<'_>) -> Created {
    let (check, cnf, path) = (spec.flag("check")?, spec.event_output("CNF")?, spec.full_path());
    // The bracketed words are those that 4diac's system tests look for.
    let relay = Relay::new(&services.output, spec, move |_, pins: &mut Pins| {
        if pins.flag(check) {
            log::info!("[TEST_CONDITION_PASSED] {}", OneLine(&path));
        } else {
            log::error!("[TEST_CONDITION_FAILED] {}", OneLine(&path));
        }
    });
    Ok(Box::new(TestCondition { relay, check, cnf, context: services.context.clone() }))
}

impl Service for TestCondition {
    fn on_event(&mut self, _: usize, block: &mut dyn Block) {
        // Counted here, so that a failure counts even if its line is lost.
        let failed = u64::from(!block.flag(self.check));
        self.context.failed_conditions.fetch_add(failed, Ordering::Relaxed);
        write(&mut self.relay, block);
        block.emit(self.cnf);
    }
}
