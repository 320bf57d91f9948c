//! The nodes of one version of the application, by their dotted paths.

use std::collections::HashMap;
use std::sync::Arc;

use bumpless_model::DataType;
use bumpless_model::report::VariableInfo;

use super::methods::Method;
use super::{MANAGER, STATUS, VARIABLES};

/// Browsing shows this many elements of an array of structs. The others can still be named.
const BROWSED_ELEMENTS: usize = 1000;
/// How many steps into a variable a path may go.
const MAX_DEPTH: usize = 64;
const MAX_IDENTIFIER: usize = 4096;

#[derive(Clone, Debug)]
pub enum Kind {
    Object,
    Method(Method),
    InputArguments(Method),
    OutputArguments(Method),
    Status,
    Variables,
    /// A block's variable, whose path is the first `variable` bytes of the node's, or a part of it.
    Live {
        variable: usize,
        data_type: DataType,
    },
}

pub struct Tree {
    pub variables: Arc<[VariableInfo]>,
    /// Each node's kind and the paths of its children. The empty path is the Objects folder. Parts
    /// of variables are left out, because there may be millions.
    nodes: HashMap<Arc<str>, (Kind, Vec<Arc<str>>)>,
}

pub fn path_of(variable: &VariableInfo) -> String {
    format!("{}.{}.{}", variable.resource, variable.block, variable.name)
}

/// A node's parent and its own name: `A.B.C` is `C` in `A.B`, and `A.B[2]` is `[2]` in `A.B`.
pub fn split(path: &str) -> (&str, &str) {
    let (parent, name) = path.split_at(path.rfind(['.', '[']).unwrap_or(0));
    (parent, name.strip_prefix('.').unwrap_or(name))
}

impl Tree {
    pub fn new(variables: Arc<[VariableInfo]>) -> Self {
        let mut tree = Self { variables: variables.clone(), nodes: HashMap::new() };
        tree.nodes.insert("".into(), (Kind::Object, Vec::new()));
        tree.add(MANAGER, Kind::Object);
        tree.add(STATUS, Kind::Status);
        tree.add(VARIABLES, Kind::Variables);
        for method in Method::ALL {
            let path = method.path();
            tree.add(path, Kind::Method(method));
            if !method.inputs().is_empty() {
                tree.add(&format!("{path}.InputArguments"), Kind::InputArguments(method));
            }
            tree.add(&format!("{path}.OutputArguments"), Kind::OutputArguments(method));
        }
        for variable in variables.iter() {
            let (path, data_type) = (path_of(variable), variable.data_type.clone());
            tree.add(&path, Kind::Live { variable: path.len(), data_type });
        }
        tree
    }

    /// Adds a node, and an object for each ancestor that is missing.
    fn add(&mut self, mut path: &str, mut kind: Kind) {
        let mut child = None;
        while !self.nodes.contains_key(path) {
            let key: Arc<str> = path.into();
            let children = child.replace(key.clone()).into_iter().collect();
            self.nodes.insert(key, (std::mem::replace(&mut kind, Kind::Object), children));
            path = split(path).0;
        }
        if let Some((known, children)) = self.nodes.get_mut(path) {
            children.extend(child);
            if matches!(known, Kind::Object) {
                *known = kind;
            }
        }
    }

    pub fn find(&self, path: &str) -> Option<Kind> {
        if path.is_empty() || path.len() > MAX_IDENTIFIER {
            return None;
        }
        let mut ancestors =
            std::iter::successors(Some(path), |path| Some(split(path).0)).take(MAX_DEPTH);
        let (known, (kind, _)) = ancestors.find_map(|path| self.nodes.get_key_value(path))?;
        match (kind, &path[known.len()..]) {
            (kind, "") => Some(kind.clone()),
            (Kind::Live { variable, data_type }, part) => Some(Kind::Live {
                variable: *variable,
                data_type: data_type.follow(part)?.1.clone(),
            }),
            _ => None,
        }
    }

    pub fn children(&self, path: &str) -> Vec<Arc<str>> {
        let mut children = self.nodes.get(path).map(|(_, all)| all.clone()).unwrap_or_default();
        match self.find(path) {
            Some(Kind::Live { data_type: DataType::Struct(structure), .. }) => {
                let members = structure.members.iter();
                children.extend(members.map(|member| format!("{path}.{}", member.name).into()));
            }
            Some(Kind::Live { data_type: DataType::Array(array), .. })
                if matches!(super::variant::shape(&array.element).0, DataType::Struct(_)) =>
            {
                let indices =
                    (0..array.length.min(BROWSED_ELEMENTS) as i64).map(|n| array.lower + n);
                children.extend(indices.map(|index| format!("{path}[{index}]").into()));
            }
            _ => {}
        }
        children
    }
}
