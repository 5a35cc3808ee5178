//! Walks the config's tables. A new key goes here, in `display` and in `config/config.toml`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use toml::de::DeTable;

use super::error::{Mistake, line_at, suggest};
use super::field::{Field, fields};
use super::paths::Surroundings;
use super::{Config, Gpu, ScheduleEntry, Section, Settings, units};

const SECTIONS: &[&str] = &["background", "output", "gpu", "cache"];
pub const BACKGROUND_KEYS: &[&str] = &[
    "path",
    "mode",
    "color",
    "interval",
    "order",
    "recursive",
    "schedule",
    "span",
    "independent",
    "blur",
    "backdrop",
    "exposure",
    "transition",
    "transition_duration",
    "on_change",
];
pub const GPU_KEYS: &[&str] = &["backend", "device", "scaling", "ring_size", "min_staging"];
const CACHE_KEYS: &[&str] = &["size"];
const SCHEDULE_KEYS: &[&str] = &["from", "until", "path"];

const MAX_TRANSITION: Duration = Duration::from_secs(60);
const MAX_STAGING: u64 = 2 << 30;

/// Reads a whole config.
pub fn parse(text: &str, around: Surroundings<'_>) -> Result<Config, Mistake> {
    let text = lower_booleans(text);
    let document = DeTable::parse(&text).map_err(|error| syntax_mistake(&text, &error))?;

    let mut config = Config::default();
    let mut outputs = Vec::new();
    for section in fields(document.get_ref()) {
        match section.key {
            "background" => read_settings(&mut config.background, &section, around)?,
            "output" => outputs = section.table()?,
            "gpu" => read_gpu(&mut config.gpu, &section)?,
            "cache" => {
                for field in section.table()? {
                    match field.key {
                        "size" => config.cache_size = field.read(units::size)?,
                        _ => return Err(unknown(&field, CACHE_KEYS)),
                    }
                }
            }
            _ => return Err(unknown(&section, SECTIONS)),
        }
    }
    // Last, so that they inherit from a `[background]` that stands below them.
    for section in outputs {
        if !section.is_table() {
            let cause = "an output's settings go under its name, as in [output.\"DP-1\"]";
            return Err(Mistake::new(section.key_span, cause));
        }
        let mut settings = config.background.clone();
        read_settings(&mut settings, &section, around)?;
        config.sections.push(Section { pattern: section.key.to_owned(), settings });
    }
    Ok(config)
}

/// Text pasted from a web page or a chat brings marks that are hard to see, so they are named.
fn syntax_mistake(text: &str, error: &toml::de::Error) -> Mistake {
    let span = error.span().unwrap_or(0..0);
    let line = line_at(text, span.start).1;
    let hint = if line.contains('\u{a0}') {
        "; this line has a no-break space: type it again with plain spaces"
    } else if line.contains(['\u{2018}', '\u{2019}', '\u{201c}', '\u{201d}']) {
        "; this line has curly quotes: use straight ones"
    } else if line.starts_with("```") {
        "; this line is Markdown: delete it"
    } else {
        ""
    };
    Mistake::new(span, format!("{}{hint}", error.message()))
}

/// TOML refuses `True` and `FALSE`, but values may be in any case.
fn lower_booleans(text: &str) -> String {
    let mut lowered = text.to_owned();
    for span in DeTable::parse_recoverable(text).1.iter().filter_map(toml::de::Error::span) {
        if let Some(word) = lowered.get_mut(span)
            && (word.eq_ignore_ascii_case("true") || word.eq_ignore_ascii_case("false"))
        {
            word.make_ascii_lowercase();
        }
    }
    lowered
}

fn read_settings(
    settings: &mut Settings,
    section: &Field<'_>,
    around: Surroundings<'_>,
) -> Result<(), Mistake> {
    let fields = section.table()?;
    let playlist = &mut settings.playlist;
    // An inherited schedule would hide the pictures that this section names.
    if fields.iter().any(|field| field.key == "path") {
        playlist.schedule.clear();
    }
    for field in &fields {
        match field.key {
            "path" => playlist.paths = read_paths(field, around)?,
            "interval" => playlist.interval = field.read(str::parse)?,
            "order" => playlist.order = field.keyword()?,
            "recursive" => playlist.recursive = field.keyword()?,
            "schedule" => playlist.schedule = read_schedule(field, around)?,
            "independent" => playlist.independent = field.keyword()?,
            "mode" => settings.mode = field.keyword()?,
            "color" => {
                settings.color = field.read(|text| text.trim().parse())?;
                settings.plain = true;
            }
            "span" => settings.span = field.keyword()?,
            "blur" => settings.blur = field.number(0.0..=1000.0)?,
            "backdrop" => settings.backdrop = field.keyword()?,
            "exposure" => settings.exposure = field.number(-16.0..=16.0)?,
            "transition" => settings.transition = field.keyword()?,
            "transition_duration" => {
                settings.transition_duration = field.read(units::duration)?;
                if settings.transition_duration > MAX_TRANSITION {
                    return Err(field.mistake("the limit is \"60s\""));
                }
            }
            "on_change" => settings.on_change = read_command(field, around)?,
            _ => return Err(unknown(field, BACKGROUND_KEYS)),
        }
    }
    let clashing = fields.iter().rfind(|field| matches!(field.key, "span" | "independent"));
    match clashing {
        Some(field) if settings.span && playlist.independent => Err(field.mistake(
            "`span` shows one picture and `independent` several; set one of them to false",
        )),
        _ => Ok(()),
    }
}

fn read_gpu(gpu: &mut Gpu, section: &Field<'_>) -> Result<(), Mistake> {
    for field in section.table()? {
        match field.key {
            "backend" => gpu.backend = field.keyword()?,
            "device" => gpu.device = field.read(str::parse)?,
            "scaling" => gpu.scaling = field.keyword()?,
            "ring_size" => gpu.ring_size = field.number(1..=64)?,
            "min_staging" => {
                gpu.min_staging = field.read(units::size)?;
                if gpu.min_staging > MAX_STAGING {
                    return Err(field.mistake("the limit is \"2GiB\""));
                }
            }
            _ => return Err(unknown(&field, GPU_KEYS)),
        }
    }
    Ok(())
}

fn read_paths(field: &Field<'_>, around: Surroundings<'_>) -> Result<Vec<PathBuf>, Mistake> {
    field.items().iter().map(|item| item.text(|text| around.path(text))).collect()
}

fn read_schedule(
    list: &Field<'_>,
    around: Surroundings<'_>,
) -> Result<Vec<ScheduleEntry>, Mistake> {
    const EXAMPLE: &str = "each entry needs a time and a path: { from = \"20:00\", path = \"..\" }";
    let mut schedule: Vec<ScheduleEntry> = Vec::new();
    for item in list.items() {
        let (mut from, mut until, mut paths) = (None, None, None);
        for field in item.table().map_err(|_| item.mistake(EXAMPLE))? {
            match field.key {
                "from" | "at" | "time" => from = Some(field.read(units::time_of_day)?),
                "until" => until = Some(field.read(units::time_of_day)?),
                "path" => paths = Some(read_paths(&field, around)?),
                _ => return Err(unknown(&field, SCHEDULE_KEYS)),
            }
        }
        let (from, paths) = from.zip(paths).ok_or_else(|| item.mistake(EXAMPLE))?;
        if until == Some(from) {
            return Err(item.mistake(format!("this entry begins and ends at {from}")));
        }
        if schedule.iter().any(|entry| entry.from == from) {
            return Err(
                item.mistake(format!("two entries begin at {from}; list both paths in one"))
            );
        }
        schedule.push(ScheduleEntry { from, until, paths });
    }
    schedule.sort_by_key(|entry| entry.from);
    Ok(schedule)
}

fn read_command(field: &Field<'_>, around: Surroundings<'_>) -> Result<Vec<OsString>, Mistake> {
    if !field.is_list() {
        return Err(field.mistake(
            "no shell runs it, so list the program and its arguments: [\"wal\", \"-i\", \"{path}\"]",
        ));
    }
    let word = |index, text: &str| match index {
        0 if text.is_empty() => Err("the program's name is empty".to_owned()),
        0 if text.contains('/') => around.path(text).map(OsString::from),
        _ => around.argument(text),
    };
    field.items().iter().enumerate().map(|(index, item)| item.read(|t| word(index, t))).collect()
}

/// Says where a key belongs if it is a real one, or else which key it resembles.
fn unknown(field: &Field<'_>, valid: &[&str]) -> Mistake {
    let key = field.key;
    let homes = [("background", BACKGROUND_KEYS), ("gpu", GPU_KEYS), ("cache", CACHE_KEYS)];
    let cause = match homes.iter().find(|(_, keys)| keys.contains(&key)) {
        Some((home, _)) => format!("`{key}` belongs under [{home}]"),
        None if field.is_table() => format!("unknown section `{key}`; {}", suggest(key, valid)),
        None => format!("unknown key `{key}`; {}", suggest(key, valid)),
    };
    Mistake::new(field.key_span.clone(), cause)
}
