//! The nodes of one version of the application. They hold no values of the device.

mod build;

use std::borrow::Cow;

use bumpless_model::DataType;
use bumpless_model::supervision::PinKind;
use bumpless_opcua::value::Shape;
use indexmap::IndexMap;
use opcua::types::{
    DataTypeId, NodeClass, NodeId, ObjectTypeId, QualifiedName, ReferenceTypeId, VariableTypeId,
    Variant,
};

pub use self::build::object_type_id;
use super::figures::Figure;
use super::method::Method;
use super::types::shape;
use super::{OWN, own, text_of};

/// Browsing shows this many elements of an array of structs. The others can still be named.
const BROWSED_ELEMENTS: usize = 1000;
/// How many steps into a variable a path may go.
const MAX_DEPTH: usize = 64;
const MAX_IDENTIFIER: usize = 4096;

#[derive(Clone)]
pub struct Node {
    pub name: QualifiedName,
    pub kind: Kind,
    /// Each with the other node's index, and whether it leads there.
    links: Vec<(ReferenceTypeId, usize, bool)>,
}

#[derive(Clone)]
pub enum Kind {
    /// A node of the library's that ours refer to.
    Standard(NodeClass),
    /// With its type.
    Object(NodeId),
    ObjectType,
    DataType(DataType),
    Method(&'static Method),
    Property(Box<Property>),
    Figure(Figure),
    Live(Live),
    /// A variable of the board's, with whether clients may write it, and a method of the board's.
    BoardVariable(Shape, bool),
    BoardMethod,
}

#[derive(Clone)]
pub struct Property {
    pub value: Variant,
    pub data_type: DataTypeId,
}

/// A block's pin or variable, or a part of one. Its identifier is its path on the device.
#[derive(Clone)]
pub struct Live {
    pub data_type: DataType,
    pub kind: PinKind,
    pub is_marked: bool,
    /// For what a block has received from outside: the path of its `QO`.
    pub qualifier: Option<Box<str>>,
}

pub struct Tree {
    nodes: IndexMap<NodeId, Node>,
}

/// A node's parent and its own name: `A.B.C` is `C` in `A.B`, and `A.B[2]` is `[2]` in `A.B`.
fn split(path: &str) -> (&str, &str) {
    let (parent, name) = path.split_at(path.rfind(['.', '[']).unwrap_or(0));
    (parent, name.strip_prefix('.').unwrap_or(name))
}

impl Live {
    pub fn is_writable(&self) -> bool {
        !matches!(self.kind, PinKind::EventInput | PinKind::EventOutput | PinKind::Kept)
    }
}

impl Kind {
    pub fn class(&self) -> NodeClass {
        match self {
            Self::Standard(class) => *class,
            Self::Object(_) => NodeClass::Object,
            Self::ObjectType => NodeClass::ObjectType,
            Self::DataType(_) => NodeClass::DataType,
            Self::Method(_) | Self::BoardMethod => NodeClass::Method,
            Self::Property(_) | Self::Figure(_) | Self::Live(_) | Self::BoardVariable(..) => {
                NodeClass::Variable
            }
        }
    }

    pub fn type_definition(&self) -> Option<NodeId> {
        Some(match self {
            Self::Standard(NodeClass::Object) => ObjectTypeId::FolderType.into(),
            Self::Object(definition) => definition.clone(),
            Self::Property(_) => VariableTypeId::PropertyType.into(),
            Self::Figure(_) | Self::Live(_) | Self::BoardVariable(..) => {
                VariableTypeId::BaseDataVariableType.into()
            }
            _ => return None,
        })
    }
}

impl Tree {
    /// Parts of variables are not kept, because there may be millions; they are made up here.
    pub fn find(&self, id: &NodeId) -> Option<Cow<'_, Node>> {
        if let Some(node) = self.nodes.get(id) {
            return Some(Cow::Borrowed(node));
        }
        let path = text_of(id, OWN);
        let (known, Node { kind: Kind::Live(whole), .. }) = self.nearest(path)? else {
            return None;
        };
        let data_type = whole.data_type.follow(&path[known.len()..])?.1.clone();
        let (name, kind) = (
            QualifiedName::new(OWN, split(path).1),
            Kind::Live(Live { data_type, ..whole.clone() }),
        );
        Some(Cow::Owned(Node { name, kind, links: Vec::new() }))
    }

    /// The node of a path, or of the longest start of it.
    fn nearest<'a>(&self, path: &'a str) -> Option<(&'a str, &Node)> {
        let first = Some(path).filter(|path| path.len() <= MAX_IDENTIFIER);
        let mut starts = std::iter::successors(first, |path| Some(split(path).0)).take(MAX_DEPTH);
        starts.find_map(|start| Some((start, self.nodes.get(&own(start))?)))
    }

    pub fn live(&self, id: &NodeId) -> Option<Live> {
        match &self.find(id)?.kind {
            Kind::Live(live) => Some(live.clone()),
            _ => None,
        }
    }

    /// The variable of a path whose pin may be in another letter case, as the device allows.
    pub fn live_by_path(&self, path: &str) -> Option<Live> {
        let mut path = path.to_owned();
        loop {
            let (known, node) = self.nearest(&path)?;
            // A container's children are blocks, whose names are case-sensitive.
            if matches!(node.kind, Kind::Live(_)) || !known.contains('.') {
                return self.live(&own(path));
            }
            let step = path[known.len()..].strip_prefix('.')?.split(['.', '[']).next()?;
            let mut names =
                node.links.iter().filter(|link| link.2).map(|link| &self.nodes[link.1].name.name);
            let name = names
                .find(|own| own.as_ref() != step && own.as_ref().eq_ignore_ascii_case(step))?;
            path = format!("{known}.{name}{}", &path[known.len() + 1 + step.len()..]);
        }
    }

    /// Each with the other node, and whether it leads there.
    pub fn references(&self, id: &NodeId, node: &Node) -> Vec<(ReferenceTypeId, NodeId, bool)> {
        let definition =
            node.kind.type_definition().filter(|_| !matches!(node.kind, Kind::Standard(_)));
        let mut all =
            Vec::from_iter(definition.map(|to| (ReferenceTypeId::HasTypeDefinition, to, true)));
        all.extend(node.links.iter().filter_map(|&(kind, index, is_forward)| {
            Some((kind, self.nodes.get_index(index)?.0.clone(), is_forward))
        }));
        let (path, Kind::Live(live)) = (text_of(id, OWN), &node.kind) else { return all };
        let component =
            |path: String, is_forward| (ReferenceTypeId::HasComponent, own(path), is_forward);
        all.extend(node.links.is_empty().then(|| component(split(path).0.to_owned(), false)));
        match &live.data_type {
            DataType::Struct(structure) => {
                let members = structure.members.iter();
                all.extend(
                    members.map(|member| component(format!("{path}.{}", member.name), true)),
                );
            }
            DataType::Array(array) if matches!(shape(&array.element).0, DataType::Struct(_)) => {
                let indices =
                    (0..array.length.min(BROWSED_ELEMENTS) as i64).map(|n| array.lower + n);
                all.extend(indices.map(|index| component(format!("{path}[{index}]"), true)));
            }
            _ => {}
        }
        all
    }
}
