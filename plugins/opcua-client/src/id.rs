//! FORTE's parameters: `ACTION;endpoint#;pair;pair`, without an endpoint for the runtime's own server.

use bumpless_plugin::layer::{LinkConfig, Role};

use crate::node::Node;
use crate::value::Shape;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Read,
    Write,
    Subscribe,
    CallMethod,
    CreateMethod,
    CreateObject,
    CreateVariable,
    DeleteObject,
    DeleteVariable,
}

const ACTIONS: [(&str, Action); 9] = [
    ("READ", Action::Read),
    ("WRITE", Action::Write),
    ("SUBSCRIBE", Action::Subscribe),
    ("CALL_METHOD", Action::CallMethod),
    ("CREATE_METHOD", Action::CreateMethod),
    ("CREATE_OBJECT", Action::CreateObject),
    ("CREATE_VARIABLE", Action::CreateVariable),
    ("DELETE_OBJECT", Action::DeleteObject),
    ("DELETE_VARIABLE", Action::DeleteVariable),
];

#[derive(Debug)]
pub struct Id {
    pub action: Action,
    pub endpoint: Option<String>,
    pub nodes: Vec<Node>,
    pub sent: Vec<Shape>,
    pub received: Vec<Shape>,
}

pub fn is_remote(parameters: &str) -> bool {
    parameters.split(';').nth(1).is_some_and(|own| own.trim().ends_with('#'))
}

impl Id {
    pub fn parse(config: &LinkConfig) -> Result<Self, String> {
        use Action::*;
        let mut parts = config.parameters.split(';').map(str::trim);
        let word = parts.next().unwrap_or_default();
        let known = ACTIONS.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(word));
        let (name, action) = known.ok_or_else(|| {
            format!("{word:?} is none of {}", ACTIONS.map(|own| own.0).join(", "))
        })?;
        let endpoint = is_remote(&config.parameters).then(|| parts.next()).flatten();
        let node = |text| {
            Node::of_pair(text)
                .ok_or(format!("{text:?} names no node; write it like /Objects/1:Speed,1:s=speed"))
        };
        let nodes: Vec<_> =
            parts.filter(|own| !own.is_empty()).map(node).collect::<Result<_, _>>()?;
        let (sent, received) = (config.sent.len(), config.received.len());
        let (role, count, has_other_pins, block) = match (action, endpoint) {
            (Read, Some(_)) => (Role::Client, received, sent > 0, "a CLIENT_0_n"),
            (Write, Some(_)) => (Role::Client, sent, received > 0, "a CLIENT_n_0"),
            (CallMethod, Some(_)) => (Role::Client, 1, false, "a CLIENT"),
            (Subscribe, Some(_)) | (Read, None) => {
                (Role::Subscriber, received, false, "a SUBSCRIBE_n")
            }
            (Write, None) => (Role::Publisher, sent, false, "a PUBLISH_n"),
            (CreateMethod, None) => (Role::Server, 1, false, "a SERVER"),
            (CreateObject, None) => (Role::Publisher, 2, sent > 0, "a PUBLISH_0"),
            (CreateVariable, None) => (Role::Publisher, 3, sent > 0, "a PUBLISH_0"),
            (DeleteObject | DeleteVariable, None) => (Role::Publisher, 1, sent > 0, "a PUBLISH_0"),
            (_, Some(_)) => return Err(format!("{name} works only on the runtime's own server")),
            (_, None) => return Err(format!("{name} needs an endpoint, which ends in #")),
        };
        if config.role != role || has_other_pins || count == 0 {
            return Err(format!("this {name} needs {block} block"));
        }
        if nodes.len() != count {
            return Err(format!("the ID names {} nodes, and the block needs {count}", nodes.len()));
        }
        if action == CallMethod && nodes[0].path.is_empty() {
            return Err("a method needs its path, which tells its object".into());
        }
        let endpoint = endpoint.map(|own| own.trim_end_matches('#').to_owned());
        Ok(Self {
            action,
            endpoint,
            nodes,
            sent: Shape::all(&config.sent)?,
            received: Shape::all(&config.received)?,
        })
    }
}
