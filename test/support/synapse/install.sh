# Installs Synapse and matrix-nio, and exports the interpreter that has them as PYTHON.
python3 -c 'import ensurepip' 2>/dev/null || need_debian python3-venv
cached homeserver "python3 -m venv venv && venv/bin/pip install --quiet --disable-pip-version-check -r requirements.txt" \
  "$root/test/support/synapse/requirements.txt"
export PYTHON=$dir/venv/bin/python
