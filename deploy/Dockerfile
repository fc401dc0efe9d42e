# One image for broker, operator and controllers. In the checkout:
#   docker build -f deploy/Dockerfile -t valleyfill .
FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install --yes --no-install-recommends mosquitto openssl \
    && rm -rf /var/lib/apt/lists/*

ARG EXTRAS=sim,signing,ocpp
WORKDIR /opt/valleyfill
COPY pyproject.toml README.md LICENSE ./
COPY protocol protocol
COPY controller controller
COPY gridsim gridsim
RUN pip install --no-cache-dir --only-binary :all: ".[$EXTRAS]"
COPY deploy deploy

# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 1000 valleyfill \
    && install -d -o valleyfill -m 700 /srv/broker /srv/operator /srv/home-1 /srv/home-2
USER valleyfill
ENV HOME=/tmp
CMD ["emc", "--help"]
