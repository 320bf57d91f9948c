//! A function block. It runs on a container's thread, so it never allocates, locks or waits.

use bumpless_plugin::{Block, Call, Time};

bumpless_plugin::interface! {
    pub struct Totalizer {
        inputs { flow: f64, limit: f64 = 1000.0 }
        outputs { total: f64 }
        state { last: Time, has_run: bool }
    }
    pub enum In {
        REQ { with: [flow, limit], emits: [CNF], may_emit: [FULL], execution_ns: 2000 },
        RESET { emits: [CNF], execution_ns: 2000 },
    }
    pub enum Out {
        CNF { with: [total] },
        FULL {},
    }
}

impl Block for Totalizer {
    fn run(&mut self, event: In, call: &mut Call<Self>) -> Result<(), &'static str> {
        let before = self.total;
        match event {
            In::RESET => self.total = 0.0,
            In::REQ if !self.flow.is_finite() => return Err("the flow is not a number"),
            In::REQ if !self.has_run => {}
            In::REQ => self.total += self.flow * (call.now().seconds() - self.last.seconds()),
        }
        (self.last, self.has_run) = (call.now(), true);
        call.emit(Out::CNF);
        if event == In::REQ && before < self.limit && self.total >= self.limit {
            call.emit(Out::FULL);
        }
        Ok(())
    }
}
