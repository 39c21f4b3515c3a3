# docker build -t streamdehaze .
# docker run --restart unless-stopped -p 8080:8080 -e STREAMDEHAZE_TOKEN -v "$PWD/site:/site" streamdehaze
# With rtsp_port = 8554 in site.toml, add -p 8554:8554. To reload: docker kill --signal HUP NAME
FROM python:3.13-slim
COPY pyproject.toml README.md /source/
COPY streamdehaze /source/streamdehaze
# A server has no use for the window's OpenCV.
RUN pip install --no-cache-dir '/source[mqtt]' && pip uninstall -y opencv-python && rm -r /source \
    && useradd --uid 1000 --create-home streamdehaze
USER streamdehaze
# Kernels are compiled for the processor that runs them, at the first start.
ENV NUMBA_CACHE_DIR=/site/.kernels
WORKDIR /site
EXPOSE 8080 8554
ENTRYPOINT ["streamdehaze"]
# What each camera learns of its view is kept in the volume, so that it outlasts the container.
CMD ["serve", "site.toml", "--host", "0.0.0.0", "--memory", "/site/views"]
