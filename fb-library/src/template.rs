//! The embedded templates, and the families of types that they declare.
//!
//! A file is a series of templates. Each follows one or more lines `//= PATTERN; key = value; ..`,
//! which name the families that share it. The template sees those values, the holes of the
//! [`Pattern`], and the type's `name`.

use std::sync::LazyLock;

use bumpless_model::command::TypeKind;
use bumpless_model::{Elementary, Generic};
use minijinja::{Environment, Error, ErrorKind, UndefinedBehavior, Value};

use crate::pattern::Pattern;

const HEADING: &str = "//= ";

const FILES: [&str; 16] = [
    include_str!("../blocks/events/routing.fb.jinja"),
    include_str!("../blocks/events/memory.fb.jinja"),
    include_str!("../blocks/events/sources.fb.jinja"),
    include_str!("../blocks/events/timers.fb.jinja"),
    include_str!("../blocks/events/real_time.fb.jinja"),
    include_str!("../blocks/iec61131/functions.fb.jinja"),
    include_str!("../blocks/iec61131/conversions.fb.jinja"),
    include_str!("../blocks/iec61131/blocks.fb.jinja"),
    include_str!("../blocks/control/loops.fb.jinja"),
    include_str!("../blocks/control/signals.fb.jinja"),
    include_str!("../blocks/services/field.fb.jinja"),
    include_str!("../blocks/services/management.fb.jinja"),
    include_str!("../blocks/services/utilities.fb.jinja"),
    include_str!("../blocks/utilities/aggregates.fb.jinja"),
    include_str!("../blocks/utilities/bits.fb.jinja"),
    include_str!("../blocks/utilities/values.fb.jinja"),
];

/// Where two families have a name in common, the earlier one declares it.
pub(crate) static FAMILIES: LazyLock<Vec<Family>> =
    LazyLock::new(|| FILES.into_iter().flat_map(families).collect());

static ENVIRONMENT: LazyLock<Environment<'static>> = LazyLock::new(|| {
    let mut environment = Environment::new();
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    environment.set_trim_blocks(true);
    environment.add_function("each", each);
    environment.add_function("bits", bits);
    environment
        .add_function("smallest", |name: &str| range(name).map(|(low, _)| format!("{name}#{low}")));
    environment.add_function("largest", |name: &str| {
        range(name).map(|(_, high)| format!("{name}#{high}"))
    });
    environment
});

pub(crate) struct Family {
    pub pattern: Pattern,
    settings: &'static str,
    template: &'static str,
}

impl Family {
    pub fn kind(&self) -> TypeKind {
        let first_word = |line: &'static str| line.split(' ').next();
        let kind = self.template.lines().filter_map(first_word).find_map(|word| match word {
            "FUNCTION_BLOCK" | "FUNCTION" => Some(TypeKind::Block),
            "ADAPTER" => Some(TypeKind::Adapter),
            "GLOBALCONSTANTS" => Some(TypeKind::Constants),
            _ => None,
        });
        kind.unwrap_or(TypeKind::DataType)
    }

    /// The source text of one member.
    pub fn render(&self, arguments: Vec<(&'static str, Value)>) -> Result<String, Error> {
        let settings = self.settings.split("; ").filter_map(|setting| setting.split_once(" = "));
        let value = |text: &str| text.parse::<u32>().map_or_else(|_| text.into(), Value::from);
        let context: Value =
            settings.map(|(key, text)| (key, value(text))).chain(arguments).collect();
        ENVIRONMENT.render_str(self.template, context)
    }
}

fn families(file: &'static str) -> Vec<Family> {
    let mut families = Vec::new();
    let mut headings = Vec::new();
    for section in file.split(HEADING).skip(1) {
        let (heading, template) = section.split_once('\n').unwrap_or((section, ""));
        headings.push(heading.trim_end());
        if !template.is_empty() {
            families.extend(headings.drain(..).map(|heading| {
                let (pattern, settings) = heading.split_once("; ").unwrap_or((heading, ""));
                Family { pattern: Pattern(pattern), settings, template }
            }));
        }
    }
    families
}

/// `text` once for each number from `first` to `last`, which replaces `#`, or `##` in two digits.
fn each(text: &str, first: u32, last: u32, separator: Option<&str>) -> String {
    let numbered = |n: u32| text.replace("##", &format!("{n:02}")).replace('#', &n.to_string());
    (first..=last).map(numbered).collect::<Vec<_>>().join(separator.unwrap_or(", "))
}

fn elementary(name: &str) -> Result<Elementary, Error> {
    let unknown = || Error::new(ErrorKind::InvalidOperation, format!("{name} is not elementary"));
    Elementary::from_name(name).ok_or_else(unknown)
}

fn bits(name: &str) -> Result<usize, Error> {
    Ok(8 * elementary(name)?.size())
}

/// The smallest and the largest value of an integer type.
fn range(name: &str) -> Result<(i128, i128), Error> {
    let values = 1_i128 << bits(name)?;
    let smallest = if elementary(name)?.is(Generic::Signed) { -values / 2 } else { 0 };
    Ok((smallest, smallest + values - 1))
}
