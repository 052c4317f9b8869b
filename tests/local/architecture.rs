//! The source tree matches what `docs/architecture.md` and `CONTRIBUTING.md` say about it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn code_spans(markdown: &str) -> impl Iterator<Item = &str> {
    markdown.split('`').skip(1).step_by(2)
}

/// Each module's row in the table of modules, counted from the top.
fn documented_layers() -> BTreeMap<String, usize> {
    let page = fs::read_to_string(in_project("docs/architecture.md")).unwrap();
    let table = page.lines().skip_while(|line| !line.starts_with("| Module in")).skip(2);
    let first_cells = table.map_while(|row| row.split('|').nth(1));
    first_cells
        .enumerate()
        .flat_map(|(layer, cell)| code_spans(cell).map(move |name| (name.to_owned(), layer)))
        .collect()
}

/// The top-level modules that a file uses, apart from its comments and its unit tests.
fn imports_of(file: &Path) -> BTreeSet<String> {
    let source = fs::read_to_string(file).unwrap();
    let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = code.lines().filter(|line| !line.trim_start().starts_with("//"));
    lines
        .flat_map(|line| line.split("crate::").skip(1))
        .flat_map(|path| match path.strip_prefix('{') {
            Some(list) => list.split(", ").collect(),
            None => vec![path],
        })
        .map(|path| path.chars().take_while(|it| it.is_alphanumeric() || *it == '_').collect())
        .collect()
}

#[test]
fn imports_point_down_the_table_of_modules() {
    let (layers, src) = (documented_layers(), in_project("src"));
    let (mut modules, mut violations) = (BTreeSet::new(), Vec::new());
    for file in WalkDir::new(&src).into_iter().map(|entry| entry.unwrap().into_path()) {
        let relative = file.strip_prefix(&src).unwrap().to_str().unwrap();
        let Some(path) = relative.strip_suffix(".rs") else { continue };
        if matches!(path, "lib" | "main") || path.contains("test") {
            continue;
        }
        let module = path.split('/').next().unwrap();
        modules.insert(module.to_owned());
        let is_allowed = |used: &String| used == module || layers.get(used) > layers.get(module);
        let upward = imports_of(&file).into_iter().filter(|used| !is_allowed(used));
        violations.extend(upward.map(|used| format!("src/{relative} uses {used}")));
    }
    assert_eq!(modules, layers.into_keys().collect());
    assert_eq!(violations, Vec::<String>::new());
}

#[test]
fn the_source_paths_that_the_guides_name_exist() {
    for guide in ["docs/architecture.md", "CONTRIBUTING.md"] {
        let text = fs::read_to_string(in_project(guide)).unwrap().replace("```", "");
        let is_path = |span: &&str| span.starts_with("src/") || span.starts_with("tests/");
        let paths: Vec<_> = code_spans(&text).filter(is_path).collect();
        assert!(paths.len() > 10, "{guide}: {paths:?}");
        for path in paths {
            assert!(in_project(path).exists(), "{guide} names {path}");
        }
    }
}
