# FILES="a.npz b.libsvm" adds data files to `bench` and `reproduce`.
PYTHON ?= python
FILES ?=
CHECKED := build/checked-tree

.PHONY: install build test test-checked lint doc bench bench-distributed reproduce dist clean

install:
	$(PYTHON) -m pip install -e ".[test,lint,doc,bench]" Cython build setuptools

build:
	$(PYTHON) setup.py build_ext --inplace

test:
	$(PYTHON) -m pytest -n auto

# Cython's bounds checks and AddressSanitizer, in a copy, so that the ordinary build stays as it is.
test-checked:
	mkdir -p $(CHECKED)
	git ls-files -z --cached --others --exclude-standard | tar --null -T - -cf - | tar -xf - -C $(CHECKED)
	cd $(CHECKED) && PDSOLVERS_CHECKED=1 $(PYTHON) setup.py -q build_ext --inplace
	cd $(CHECKED) && PYTHONPATH=$$PWD ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
		$(PYTHON) -m pytest -n auto $(TESTS)

lint:
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	cython-lint pdsolvers/_kernels/*/*.pyx pdsolvers/_kernels/*/*.px[di]
	$(PYTHON) -m mypy

doc:
	$(PYTHON) -m sphinx -W -q -b html doc doc/_build/html

bench:
	$(PYTHON) -m benchmarks.linear $(FILES)
	$(if $(FILES),$(PYTHON) -m benchmarks.methods $(FILES))
	$(PYTHON) -m benchmarks.graphs $(FILES)
	$(PYTHON) -m benchmarks.paths $(FILES)
	$(PYTHON) -m benchmarks.models
	$(PYTHON) -m benchmarks.scaling
	$(PYTHON) -m benchmarks.sweep --step 4
	$(PYTHON) -m benchmarks.path_search
	$(PYTHON) -m benchmarks.auto_search $(FILES)
	$(PYTHON) -m benchmarks.reading
	$(PYTHON) -m benchmarks.metric $(FILES)
	$(PYTHON) -m benchmarks.dspdc

bench-distributed:
	$(PYTHON) -m benchmarks.distributed

reproduce:
	$(PYTHON) -m benchmarks.reproduce $(FILES)

dist:
	$(PYTHON) -m build

clean:
	rm -rf build dist wheelhouse doc/_build doc/auto_examples doc/generated pdsolvers/_kernels/*.so pdsolvers/_kernels/*/*.so
