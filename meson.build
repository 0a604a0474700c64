project(
  'ddhalo',
  'c',
  'cython',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=c11'],
)

python = import('python').find_installation(pure: false)
cython = meson.get_compiler('cython')
compiler = meson.get_compiler('c')

extensions = {
  'solver': ['active_set', 'envelope', 'monotone', 'peaks'],
  'physics': ['scattering'],
  'detector': ['smearing'],
  'signal': ['blend', 'columns', 'memo', 'nodes', 'rows', 'step_signals', 'sums', 'tables', 'tally', 'windows'],
  'signal/kernels': ['elastic_columns', 'inelastic_columns', 'tabulated_columns'],
  'nuisances': ['modifier_table', 'yields'],
  'halo': ['given_term', 'step_solver', 'step_term', 'stream_paths', 'stream_search', 'stream_term', 'term'],
  'likelihood': ['objective'],
  'search': ['axis', 'descent', 'newton', 'survey', 'sweep'],
}

checked = get_option('bounds_checks').to_string('True', 'False')
cython_arguments = [
  '--shared=ddhalo._cython',
  '-I', meson.current_source_dir() / 'src',
  '-X', 'boundscheck=' + checked,
  '-X', 'initializedcheck=' + checked,
  '-X', 'wraparound=False,cdivision=True,infer_types=True,auto_pickle=False',
]
# No -march=native and no -ffast-math: a wheel must run on any CPU, and the search needs
# infinities. Without fused multiplications, all CPUs of one kind round alike.
c_arguments = compiler.get_supported_arguments(
  '-ffp-contract=off',
  '-fno-math-errno',
  '-fno-trapping-math',
)
maths = compiler.find_library('m', required: false)

# Cython's own helpers are built once, not once for each extension.
helpers = custom_target(
  output: '_cython.c',
  command: [cython.cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
)
python.extension_module('_cython', helpers, install: true, subdir: 'ddhalo')

foreach folder, names : extensions
  foreach name : names
    python.extension_module(
      name,
      'src/ddhalo' / folder / name + '.pyx',
      cython_args: cython_arguments,
      c_args: c_arguments,
      include_directories: 'src',
      dependencies: maths,
      install: true,
      subdir: 'ddhalo' / folder,
    )
  endforeach
endforeach

caches = ['__pycache__']
foreach folder : extensions.keys() + [
  'channel', 'cli', 'sampling', 'infer', 'interop', 'interop/releases', 'plot', 'readers', 'reporting', 'reproduce', 'results', 'runs', 'workspace',
]
  caches += folder / '__pycache__'
endforeach
install_subdir(
  'src/ddhalo',
  install_dir: python.get_install_dir(),
  exclude_directories: caches,
)
install_subdir('workspaces', install_dir: python.get_install_dir() / 'ddhalo')
