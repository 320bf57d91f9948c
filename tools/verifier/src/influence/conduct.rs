//! What a service block may do, for each kind of service.

use bumpless_compiler::BlockCode;
use bumpless_model::st::Direction;

#[derive(Clone, Debug, Default)]
pub struct Conduct {
    /// By event input.
    pub replies: Vec<Reply>,
    /// The event outputs that it emits unasked.
    pub spontaneous: Vec<usize>,
    /// Its outputs are a function of its inputs, so the verifier runs the real service.
    pub is_pure: bool,
    /// Any of its outputs and internal variables may change, whatever it emits.
    pub writes_all: bool,
    pub standard: Option<Standard>,
}

/// Event outputs.
#[derive(Clone, Debug, Default)]
pub struct Reply {
    pub always: Vec<usize>,
    pub maybe: Vec<usize>,
    /// These come at some later time. The flag tells whether they are sure to.
    pub later: Vec<(usize, bool)>,
}

/// The pins of IEC 61499-1, table 2. `QO` is FALSE unless `QI` is TRUE, and the block emits nothing
/// unasked before an `INIT` has filled in `STATUS`.
#[derive(Clone, Copy, Debug)]
pub struct Standard {
    pub init: usize,
    pub qi: usize,
    pub qo: usize,
    pub status: usize,
}

pub fn is_timer(code: &BlockCode) -> bool {
    matches!(code.service.as_deref(), Some("cycle" | "delay" | "restartable-delay"))
}

pub fn is_restart(code: &BlockCode) -> bool {
    code.service.as_deref() == Some("restart")
}

impl Conduct {
    /// `None` unless the engine hosts a service for the block.
    pub fn of(code: &BlockCode) -> Option<Self> {
        let service = code.service.as_deref().filter(|_| !is_timer(code) && !is_restart(code))?;
        let signature = &code.signature;
        let all: Vec<_> = (0..signature.event_outputs.len()).collect();
        let unsure = |outlets: &[usize]| outlets.iter().map(|own| (*own, false)).collect();
        if let Some(contract) = &code.contract {
            let replies = contract.reactions.iter().map(|own| match contract.is_deferred {
                true => Reply {
                    later: unsure(&[&own.emits[..], &own.may_emit].concat()),
                    ..Reply::default()
                },
                false => Reply {
                    always: own.emits.clone(),
                    maybe: own.may_emit.clone(),
                    later: Vec::new(),
                },
            });
            let (replies, spontaneous) = (replies.collect(), contract.spontaneous.clone());
            return Some(Self { replies, spontaneous, writes_all: true, ..Self::default() });
        }
        let named = |name: &str| Vec::from_iter(signature.event_output(name));
        let is_pure = matches!(service, "get-member" | "set-member" | "instance-path");
        let is_prompt =
            is_pure || matches!(service, "input" | "output" | "console" | "test-condition");
        let spontaneous = match service {
            "input" | "subscribe" | "server" => named("IND"),
            "client" => named("CNF"),
            "publish" | "csv-writer" | "manager" | "command" | "device-manager" | "end" => {
                Vec::new()
            }
            _ if is_prompt => Vec::new(),
            _ => {
                let replies =
                    vec![Reply { maybe: all.clone(), ..Reply::default() }; code.entries.len()];
                return Some(Self {
                    replies,
                    spontaneous: all,
                    writes_all: true,
                    ..Self::default()
                });
            }
        };
        let reply = |name: &str| {
            let outlets = named(match name {
                "INIT" => "INITO",
                "RSP" => "IND",
                _ => "CNF",
            });
            let later = outlets.iter().map(|own| (*own, !spontaneous.contains(own))).collect();
            if is_prompt {
                Reply { always: outlets, ..Reply::default() }
            } else {
                Reply { later, ..Reply::default() }
            }
        };
        let replies = signature.event_inputs.iter().map(|own| reply(&own.name)).collect();
        let standard = || {
            let [qi, qo, status] = ["QI", "QO", "STATUS"].map(|name| code.variable(name));
            Some(Standard {
                init: signature.event_input("INIT")?,
                qi: qi?,
                qo: qo?,
                status: status?,
            })
        };
        let standard = standard().filter(|_| !spontaneous.is_empty() || is_prompt);
        Some(Self { replies, spontaneous, is_pure, writes_all: false, standard })
    }

    /// The variables that it may write when it emits these event outputs.
    pub fn written(&self, code: &BlockCode, outlets: &[usize]) -> Vec<usize> {
        let (pins, events) = (&code.signature.pins, &code.signature.event_outputs);
        let is_written = |variable: &usize| match self.writes_all || self.is_pure {
            true => pins.get(*variable).is_none_or(|own| own.direction != Direction::Input),
            false => outlets.iter().any(|own| events[*own].with.contains(variable)),
        };
        (0..code.variables.len()).filter(is_written).collect()
    }

    /// Whether an event output can come as a late answer, and if so whether it is sure to.
    pub fn answers_with(&self, outlet: usize) -> Option<bool> {
        let later = self.replies.iter().flat_map(|own| &own.later);
        later.filter(|(own, _)| *own == outlet).map(|(_, is_sure)| *is_sure).min()
    }
}
